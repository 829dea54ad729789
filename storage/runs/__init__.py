"""The stored run: how it is written, checked and queried."""
