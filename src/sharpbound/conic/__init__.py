"""A conic program as plain data, and one adapter for each solver."""
