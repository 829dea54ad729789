"""Tools that every other module uses: array types, dates, errors, and the compiling of loops."""
