"""Notes followed along historical or simulated closes."""
