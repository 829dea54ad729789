"""Runs and backtests as self-contained HTML pages."""
