"""A scenario run: its plan, its tasks, and the driver that sees them through."""
