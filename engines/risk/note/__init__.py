"""The risk of one note: its value and Greeks under scenarios, and its expected payments."""
