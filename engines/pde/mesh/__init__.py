"""Where the knots of a sweep go: at strikes, barriers and steep parts of a smile."""
