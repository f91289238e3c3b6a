"""Ready-made models and tools, built on the solver."""
