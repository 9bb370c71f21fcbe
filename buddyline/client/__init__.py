"""Publishes frames, subscribes to streams and sends commands."""
