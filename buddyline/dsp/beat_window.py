"""The last minutes of beat intervals, as a stage keeps them."""

from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray


class BeatWindow(msgspec.Struct):
    """Intervals in time order, with the times at which they end."""

    ends_s: NDArray[np.float64] = msgspec.field(default_factory=lambda: np.empty(0))
    intervals_ms: NDArray[np.float64] = msgspec.field(default_factory=lambda: np.empty(0))

    def extend(self, beats: Sequence[tuple[float, float]]) -> None:
        """Add (end, interval) pairs. One that is not later than all before it is dropped."""
        if beats:
            added = np.array(beats).T
            ends_s = np.concatenate([self.ends_s, added[0]])
            later = np.ones(len(ends_s), bool)
            later[1:] = ends_s[1:] > np.maximum.accumulate(ends_s)[:-1]
            self.ends_s = ends_s[later]
            self.intervals_ms = np.concatenate([self.intervals_ms, added[1]])[later]

    def between(
        self, after_s: float, through_s: float
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The ends and intervals in (after_s, through_s]."""
        first, stop = self.ends_s.searchsorted((after_s, through_s), "right")
        return self.ends_s[first:stop], self.intervals_ms[first:stop]

    def forget(self, through_s: float) -> None:
        """Drop the intervals that end at or before `through_s`."""
        self.ends_s, self.intervals_ms = self.between(through_s, np.inf)
