"""Tables and samples, and the conditions that they give."""
