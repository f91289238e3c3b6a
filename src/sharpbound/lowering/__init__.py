"""From a model's trees to a task in the user's units."""
