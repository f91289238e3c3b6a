"""Deciding whether a polynomial with rational coefficients is a sum of squares, with evidence either way."""
