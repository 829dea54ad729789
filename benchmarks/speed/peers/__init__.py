"""The same work, put to other libraries. Each module imports its peer, which the `bench` extra installs."""
