"""The tables that users see, defined once for the terminal, files and reports."""
