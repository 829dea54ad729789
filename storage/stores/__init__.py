"""What every Zarr store shares: its location, checksums, lease and writer."""
