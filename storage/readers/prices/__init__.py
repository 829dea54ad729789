"""Readers of daily closes, as vendors and spreadsheets save them."""
