"""A book's prices and Greeks today, by any engine."""
