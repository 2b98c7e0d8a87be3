"""Buses, wire protocols, instrument profiles, and the reading with its units."""
