"""From a solver's moments to polished atoms."""
