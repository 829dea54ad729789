"""Risk: the table of measures, VaR, and the figures of a note, of a book and of a P&L explain."""
