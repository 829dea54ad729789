"""Hedge backtests: what is asked for, the tasks that do it, and the dataset that results."""
