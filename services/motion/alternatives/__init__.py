"""The papers' own methods, loaded only by `evaluate` and `analyze --method`."""
