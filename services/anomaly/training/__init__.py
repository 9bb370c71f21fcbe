"""Scores the anomaly service, which has no model to train. The stage never imports this."""
