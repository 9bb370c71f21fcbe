"""Trains and scores the motion models. The stage never imports this."""
