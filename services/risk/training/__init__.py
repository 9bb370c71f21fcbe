"""Scores the alerts, through the path that users run. The stage never imports this."""
