"""The paths that a hedge is tried on: a price history, or a simulated world."""
