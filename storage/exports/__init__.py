"""Files for the user: CSV, Parquet and XLSX."""
