"""The hedge accounts of each note and of the book: trades, cash and P&L, and the causes of that P&L."""
