"""The backward sweep through a note's life: its plan, its fixings and its corrections."""
