"""Training and evaluation of the cardiac models."""
