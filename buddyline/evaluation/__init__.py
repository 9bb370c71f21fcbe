"""Data set loaders, splits by person and scores."""
