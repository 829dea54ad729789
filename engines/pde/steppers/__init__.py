"""The schemes that carry a value through time. `stepper` has their contract, and `choice` picks one."""
