"""The stored backtest."""
