"""Other ways to a breathing rate, for `analyze --method breath_rate=NAME`."""
