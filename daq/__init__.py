"""The oxydaq application: a subpackage for each job."""
