"""Causal array functions that more than one service uses."""
