"""The rolling estimator. It does no I/O and reads no clock, so live and replay agree."""
