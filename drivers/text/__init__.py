"""Instruments that speak lines of text: a module for each maker."""
