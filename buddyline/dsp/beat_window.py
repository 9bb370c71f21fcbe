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
        last_s = self.ends_s.item(-1) if len(self.ends_s) else -np.inf
        later = []
        for beat in beats:
            if beat[0] > last_s:
                last_s = beat[0]
                later.append(beat)
        if later:
            ends_s, intervals_ms = zip(*later, strict=True)
            self.ends_s = np.concatenate((self.ends_s, ends_s))
            self.intervals_ms = np.concatenate((self.intervals_ms, intervals_ms))

    def between(
        self, after_s: float, through_s: float
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The ends and intervals in (after_s, through_s]."""
        first, stop = self.ends_s.searchsorted((after_s, through_s), "right")
        return self.ends_s[first:stop], self.intervals_ms[first:stop]

    def forget(self, through_s: float) -> None:
        """Drop the intervals that end at or before `through_s`."""
        self.ends_s, self.intervals_ms = self.between(through_s, np.inf)
