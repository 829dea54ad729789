"""The hedge account: trades, cash and P&L, and the causes of that P&L."""
