"""Hedging rules, and what they see each day."""
