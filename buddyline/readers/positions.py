"""Turns time-stamped positions into tracks. They come at any pace, and none may be made up."""

from collections.abc import Iterator
from math import floor, inf

import numpy as np
from numpy.typing import NDArray

from buddyline.readers.columns import Source
from buddyline.readers.errors import quoted
from buddyline.readers.recording import Track
from buddyline.readers.rows import Block
from buddyline.stage.positions import is_on_earth
from buddyline.v1.frames_pb2 import KIND_POSITION

LONGEST_FILLED_S = 60
"""A longer pause begins a new track."""


class PositionColumns:
    """Collects a table's latitude and longitude while its other columns are read."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._rows = [np.empty((0, 3))]
        self._impossible = 0

    def passing(self, blocks: Iterator[Block], time_column: int) -> Iterator[Block]:
        """The same blocks."""
        for block in blocks:
            rows = np.stack([block[index] for index in (time_column, *self._source.columns)], 1)
            if self._source.meaning.unit == "rad":
                rows[:, 1:] = np.degrees(rows[:, 1:])
            self._impossible += int((np.abs(rows[:, 1:]) > (90, 180)).any(axis=1).sum())
            self._rows.append(rows[_first_each_second(rows[:, 0], rows[:, 1:])])
            yield block

    def tracks(self, others: list[Track], notes: list[str]) -> list[Track]:
        """A position's whole second must not make the recording longer than its `others`."""
        rows = np.concatenate(self._rows)
        label = quoted(self._source.label)
        if self._impossible:
            notes.append(f"Positions beside {label} that are not degrees: {self._impossible:,}.")
        if not len(rows):
            notes.append(f"{label} holds no position, so alerts do not say where.")
        end_s = max((track.end_s for track in others), default=inf)
        if end_s < inf:
            rows = rows[rows[:, 0] < max(floor(end_s + 1e-6), 1) - 1e-6]
        return position_tracks(rows[:, 0], rows[:, 1:])


def position_tracks(times_s: NDArray[np.float64], degrees: NDArray[np.floating]) -> list[Track]:
    """Tracks at 1 Hz, with the first fix of each second, and NaN in a second that has none.

    `degrees` has a latitude and a longitude in each row.
    """
    kept = _first_each_second(times_s, degrees)
    seconds = np.floor(times_s[kept] + 1e-6).astype(np.int64)
    breaks = np.flatnonzero(np.diff(seconds) > LONGEST_FILLED_S) + 1
    tracks = []
    for run, rows in zip(np.split(seconds, breaks), np.split(kept, breaks), strict=True):
        if len(run):
            samples = np.full((run[-1] - run[0] + 1, 2), np.nan, np.float32)
            samples[run - run[0]] = degrees[rows]
            tracks.append(Track(KIND_POSITION, samples, 1.0, float(run[0])))
    return tracks


def _first_each_second(
    times_s: NDArray[np.float64], degrees: NDArray[np.floating]
) -> NDArray[np.intp]:
    usable = np.flatnonzero(is_on_earth(degrees))
    return usable[np.unique(np.floor(times_s[usable] + 1e-6), return_index=True)[1]]
