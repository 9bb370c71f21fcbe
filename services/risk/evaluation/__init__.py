"""Scores the alerts, through the path that users run."""
