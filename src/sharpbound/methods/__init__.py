"""One folder for each method. Its `METHOD` is its only entry, and `solving/ladder.py` lists them in order."""
