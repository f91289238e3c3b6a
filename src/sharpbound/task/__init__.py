"""The scaled problem as plain data: its blocks, pieces, cells and convexity."""
