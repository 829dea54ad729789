"""One module for each command. They parse flags and print; the work is done by the Python API."""
