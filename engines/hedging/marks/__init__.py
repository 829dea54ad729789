"""A backtest's first stage: each note's value and Greeks on every day of every path."""
