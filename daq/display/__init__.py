"""How figures and text are shown to people: labels, units, and text for a terminal."""
