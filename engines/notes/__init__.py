"""Terms, the schedule that they resolve to, and the life cycle. Every engine reads the payoff from here."""
