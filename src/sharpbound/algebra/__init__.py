"""Scalar forms and polynomials. Nothing here knows of probability."""
