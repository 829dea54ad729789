"""The result of a sweep: a note's value at every level on one date, and how to read it."""
