"""Trains and scores the cardiac models and methods. The stage never imports this."""
