"""From a task to a conic program."""
