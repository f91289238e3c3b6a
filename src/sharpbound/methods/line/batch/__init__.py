"""Many rows of a sweep at once, for models in one random variable. Every array has the rows on its last axis."""
