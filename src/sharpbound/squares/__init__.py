"""Whether a polynomial is a sum of squares or SOS-convex, and a function nonnegative, with evidence either way."""
