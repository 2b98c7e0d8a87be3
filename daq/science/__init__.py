"""Oxygen-transfer equations. No I/O and no clock."""
