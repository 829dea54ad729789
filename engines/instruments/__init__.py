"""The shares, futures and options that hedge the notes, with their expiries, prices and margin."""
