"""What a desk hedges with: shares, futures and options, with their expiries, prices and margin."""
