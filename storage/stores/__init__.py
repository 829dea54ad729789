"""Zarr stores in folders or at URLs: one writer that can resume, and one reader that checks every file."""
