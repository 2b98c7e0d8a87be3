"""Stored sessions and logger files, read in and written out."""
