"""Turns messages into table rows, for `analyze`, `tail`, the recorder and `export` alike."""
