"""One module a command. Each parses its flags, calls the Python API, and hands the result to a view."""
