"""From option quotes to price bounds and hedges."""
