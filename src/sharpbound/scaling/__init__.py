"""From a task in the user's units to one whose terms are of size 1."""
