"""From a model to a well-scaled task: lowering, scaling, convexity, pieces and cells."""
