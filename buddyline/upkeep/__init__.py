"""An administrator's work on a whole installation: diagnosis, dead letters, backups and erasure."""
