"""How a hedge does: a note's tape along paths, its marks, strategies, the ledger and what explains it."""
