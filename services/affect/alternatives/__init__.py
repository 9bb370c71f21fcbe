"""The papers' methods that are not the default."""
