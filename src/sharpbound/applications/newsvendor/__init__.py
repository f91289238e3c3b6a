"""From past demand to orders."""
