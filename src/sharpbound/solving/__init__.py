"""Pick a method, solve, check and retry."""
