"""Which seconds of a watch were watched, and why the others were not."""

from collections import Counter
from collections.abc import Sequence
from math import ceil, floor

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from buddyline.report.series import Run, runs
from buddyline.store.history import Recorded, RecordedWatch
from buddyline.store.history.arrow import to_numpy

WATCHED, NOT_RECORDED, CAME_LATE = "watched", "not_recorded", "data_came_afterwards"
_CLOCK_ROW_LASTS_S = 32
"""In a long silence the risk service gives its reason only each half minute."""
_COLUMNS = ("time", "watch_id", "lane", "level", "reason")


class Coverage:
    """A watch's whole seconds within a period.

    A second is watched if live data gave a usable signal in it, or showed the heart to be still.
    """

    def __init__(self, watch: RecordedWatch, start_us: float, end_us: float) -> None:
        self.watch = watch
        self.first_s = ceil((max(start_us, watch.start_us) - watch.start_us) / 1e6)
        self.start_us = watch.start_us + self.first_s * 1_000_000
        stop_s = floor((min(end_us, watch.end_us) - watch.start_us) / 1e6)
        self._names = {NOT_RECORDED: 0, WATCHED: 1, CAME_LATE: 2}
        self._codes = np.zeros(max(stop_s - self.first_s, 0), np.uint8)

    def __len__(self) -> int:
        return len(self._codes)

    def seconds(self) -> Counter[str]:
        """How many were `WATCHED`, and how many had each reason."""
        counts = np.bincount(self._codes, minlength=len(self._names)).tolist()
        return +Counter(dict(zip(self._names, counts, strict=True)))

    def gaps(self) -> list[Run]:
        """The unwatched stretches in seconds of the watch, each with its reason."""
        names = [None if name == WATCHED else name for name in self._names]
        ends_s = self.first_s + 1 + np.arange(len(self))
        return runs(ends_s, [names[code] for code in self._codes.tolist()], 1)

    def add(self, rows: pa.RecordBatch) -> None:
        """Take rows of `risk`, in any order and however often."""
        own = _is(rows["watch_id"], self.watch.id)
        if not own.any():
            return
        places = (to_numpy(rows["time"]) - self.start_us) // 1_000_000 - 1
        reasons = rows["reason"]
        names = [*reasons.dictionary.to_pylist(), WATCHED]
        known = np.array([self._names.setdefault(n, len(self._names)) for n in names], np.uint8)
        codes = np.full(len(rows), self._names[WATCHED], np.uint8)
        codes[to_numpy(reasons.is_valid())] = known[to_numpy(reasons.indices.drop_null())]
        codes[_is(reasons, "no_beats") & _is(rows["level"], "critical")] = self._names[WATCHED]
        codes[_is(rows["lane"], "backfill")] = self._names[CAME_LATE]
        by_clock = _is(rows["lane"], "clock")
        said = own & by_clock & (codes != self._names[WATCHED])
        for place, code in zip(places[said].tolist(), codes[said].tolist(), strict=True):
            silence = self._codes[max(place, 0) : max(place + _CLOCK_ROW_LASTS_S, 0)]
            silence[silence == self._names[NOT_RECORDED]] = code
        own &= ~by_clock & (places >= 0) & (places < len(self))
        self._codes[places[own]] = codes[own]


def fill(recorded: Recorded, coverages: Sequence[Coverage]) -> None:
    """Read what the risk service said in these watches, each file once."""
    if coverages:
        first_us = min(own.start_us for own in coverages) - _CLOCK_ROW_LASTS_S * 1e6
        last_us = max(own.start_us + len(own) * 1e6 for own in coverages)
        for part in recorded.scan("risk", _COLUMNS, first_us, last_us):
            for rows in part.to_batches():
                for coverage in coverages:
                    coverage.add(rows)


def _is(column: pa.DictionaryArray, text: str) -> NDArray[np.bool_]:
    texts = column.dictionary.to_pylist()
    if text not in texts:
        return np.zeros(len(column), bool)
    return np.asarray(to_numpy(column.indices) == texts.index(text))
