"""The schemes that carry a value through time, behind one protocol."""
