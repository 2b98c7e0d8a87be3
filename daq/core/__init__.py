"""What every part shares: errors, the items of a session, and the daemon's commands."""
