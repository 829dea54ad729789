"""The pricing model: the risk-neutral law of several underlyings, and paths that follow it."""
