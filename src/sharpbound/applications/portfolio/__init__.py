"""From past prices to the weights of a portfolio."""
