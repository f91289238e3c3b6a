"""What the user writes and what comes back: expressions, model files, results."""
