"""Modbus: framing, the register map that a profile describes, and reading by it."""
