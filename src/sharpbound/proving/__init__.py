"""The search for certificates. Nothing here is trusted: the checker judges whatever is found."""
