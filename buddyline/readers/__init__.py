"""Reads recordings from files, and cuts them into frames."""

from buddyline.readers.errors import ReadError
from buddyline.readers.formats import read_arrays, read_recording, read_together
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording, Track

__all__ = [
    "ReadError",
    "ReadOptions",
    "Recording",
    "Track",
    "read_arrays",
    "read_recording",
    "read_together",
]
