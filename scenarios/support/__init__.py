"""What every other module leans on: array types, dates, errors, and the compiling of loops."""
