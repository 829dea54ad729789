"""Readers of the notes that a desk has issued, and of the positions that hedge them."""
