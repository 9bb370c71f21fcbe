"""Trains and scores the sleep models."""
