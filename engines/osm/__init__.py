"""The papers' finite differences: implicit steps in level, split by axis (Nam, Kim, Hwang, Wu)."""
