"""Both ends of the bracket. Nothing here imports a formulation."""
