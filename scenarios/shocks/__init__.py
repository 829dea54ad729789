"""Moves of a market: the scenarios that users write, and the small bumps behind each Greek."""
