"""Reads recordings from files, and cuts them into frames."""
