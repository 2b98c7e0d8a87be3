"""Calibrations and corrections: checked against the database, and stored in it."""
