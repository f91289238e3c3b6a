"""Ready-made models. Each returns a `Problem` whose numbers are parameters that can be overridden and swept."""

from sharpbound.applications.ready_made import european_call, newsvendor, revenue

__all__ = ["european_call", "newsvendor", "revenue"]
