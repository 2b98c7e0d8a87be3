"""What is applied on top of raw readings. No I/O and no clock."""
