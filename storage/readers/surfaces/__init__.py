"""Readers of implied vols, for one day or for each day of a history."""
