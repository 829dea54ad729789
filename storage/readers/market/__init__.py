"""Readers of the market file, the scenario file, and the tables that go with them."""
