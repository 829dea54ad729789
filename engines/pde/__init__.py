"""The default engine: the pricing equation solved backwards on one to four axes."""
