"""Turns time-stamped positions into tracks. They come at any pace, and none may be made up."""

import numpy as np
from numpy.typing import NDArray

from buddyline.readers.recording import Track
from buddyline.stage.positions import is_on_earth
from buddyline.v1.frames_pb2 import KIND_POSITION

LONGEST_FILLED_S = 60
"""A longer pause begins a new track."""


def first_each_second(
    times_s: NDArray[np.float64], degrees: NDArray[np.floating]
) -> NDArray[np.intp]:
    """The rows that are worth keeping. `degrees` holds a latitude and a longitude in each."""
    usable = np.flatnonzero(is_on_earth(degrees))
    return usable[np.unique(np.floor(times_s[usable] + 1e-6), return_index=True)[1]]


def position_tracks(times_s: NDArray[np.float64], degrees: NDArray[np.floating]) -> list[Track]:
    """Tracks at 1 Hz, with the first fix of each second, and NaN in a second that has none."""
    kept = first_each_second(times_s, degrees)
    seconds = np.floor(times_s[kept] + 1e-6).astype(np.int64)
    breaks = np.flatnonzero(np.diff(seconds) > LONGEST_FILLED_S) + 1
    tracks = []
    for run, rows in zip(np.split(seconds, breaks), np.split(kept, breaks), strict=True):
        if len(run):
            samples = np.full((run[-1] - run[0] + 1, 2), np.nan, np.float32)
            samples[run - run[0]] = degrees[rows]
            tracks.append(Track(KIND_POSITION, samples, 1.0, float(run[0])))
    return tracks
