"""Hedging strategies, and the view of each day that they are given."""
