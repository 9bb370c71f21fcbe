"""Trains and scores the affect models. The stage never imports this."""
