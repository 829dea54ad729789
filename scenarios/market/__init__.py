"""The market on one date, and its past: underlyings, curves, calendars, currencies and closes."""
