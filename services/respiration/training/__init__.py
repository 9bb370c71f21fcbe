"""Scores the respiration service, which has no model to train. The stage never imports this."""
