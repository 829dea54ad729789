"""Readers of a desk's files. Bytes become text, text a table or TOML, and those validated values."""
