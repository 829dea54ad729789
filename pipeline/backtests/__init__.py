"""Hedge backtests: their options, the tasks that run them, and the dataset that results."""
