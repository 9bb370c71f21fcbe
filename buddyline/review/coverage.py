"""Which seconds of a watch were watched, and why the others were not."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import ceil, floor
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from buddyline.report.series import ValueRun, runs
from buddyline.stage.wearer import HEART_NOT_MONITORED
from buddyline.store.history import Recorded, RecordedWatch
from buddyline.store.history.arrow import to_numpy

WATCHED = "watched"
NOT_RECORDED = "not_recorded"
CAME_LATE = "data_came_afterwards"
_CLOCK_ROW_LASTS_S = 32
"""In a long silence the risk service gives its reason only each half minute."""
_COLUMNS = ("time", "watch_id", "lane", "level", "reason")
_SECOND_US = 1_000_000

_Codes = NDArray[np.uint8]


class _Stretch(NamedTuple):
    """Rows of one watch for seconds that follow each other."""

    watch_id: str
    first_us: int
    codes: _Codes
    is_by_clock: bool


class Coverage:
    """A watch's whole seconds within a period.

    A second is watched if live data gave a usable signal in it, or showed the heart to be still.
    For a declared lone worker, movement is that signal.
    """

    def __init__(self, watch: RecordedWatch, start_us: float, end_us: float) -> None:
        self.watch = watch
        self.first_s = ceil((max(start_us, watch.start_us) - watch.start_us) / 1e6)
        self.start_us = watch.start_us + self.first_s * _SECOND_US
        stop_s = floor((min(end_us, watch.end_us) - watch.start_us) / 1e6)
        self._names = [NOT_RECORDED]
        self._codes = np.zeros(max(stop_s - self.first_s, 0), np.uint8)
        """For each second, a place in `_names`."""

    def __len__(self) -> int:
        return len(self._codes)

    def seconds(self) -> Counter[str]:
        """How many were `WATCHED`, and how many had each reason."""
        counts = np.bincount(self._codes, minlength=len(self._names)).tolist()
        return +Counter(dict(zip(self._names, counts, strict=True)))

    def gaps(self) -> list[ValueRun]:
        """The unwatched stretches in seconds of the watch, each with its reason."""
        names = [None if name == WATCHED else name for name in self._names]
        ends_s = self.first_s + 1 + np.arange(len(self))
        return runs(ends_s, [names[code] for code in self._codes.tolist()], 1)

    def add(self, stretch: _Stretch, names: list[str]) -> None:
        """Stretches may come in any order, and repeat. Data counts before the clock."""
        self._names = names
        codes = stretch.codes
        place = (stretch.first_us - self.start_us) // _SECOND_US - 1
        if stretch.is_by_clock:
            codes = np.r_[codes, np.repeat(codes[-1], _CLOCK_ROW_LASTS_S)]
        own = self._codes[max(place, 0) : max(place + len(codes), 0)]
        codes = codes[max(-place, 0) :][: len(own)]
        np.copyto(own, codes, where=own == 0 if stretch.is_by_clock else True)


def fill(recorded: Recorded, coverages: Sequence[Coverage]) -> None:
    """Read what the risk service said in these watches, each file once."""
    if not coverages:
        return
    by_watch = {own.watch.id: own for own in coverages}
    names = [NOT_RECORDED, WATCHED, CAME_LATE]
    first_us = min(own.start_us for own in coverages) - _CLOCK_ROW_LASTS_S * _SECOND_US
    last_us = max(own.start_us + len(own) * _SECOND_US for own in coverages)
    for part in recorded.scan("risk", _COLUMNS, first_us, last_us):
        for rows in part.to_batches():
            for stretch in _stretches(rows, names):
                if stretch.watch_id in by_watch:
                    by_watch[stretch.watch_id].add(stretch, names)


def _stretches(rows: pa.RecordBatch, names: list[str]) -> Iterator[_Stretch]:
    """A reason that is new is added to `names`."""
    reasons = rows["reason"]
    by_clock = _is(rows["lane"], "clock")
    texts = reasons.dictionary.to_pylist()
    names += [text for text in texts if text not in names]
    known = np.array([names.index(text) for text in texts], np.uint8)
    codes = np.full(len(rows), names.index(WATCHED), np.uint8)
    codes[by_clock] = names.index(NOT_RECORDED)
    codes[to_numpy(reasons.is_valid())] = known[to_numpy(reasons.indices.drop_null())]
    if HEART_NOT_MONITORED in texts:
        codes[codes == names.index(HEART_NOT_MONITORED)] = names.index(WATCHED)
    if "no_beats" in texts:
        is_arrest = (codes == names.index("no_beats")) & _is(rows["level"], "critical")
        codes[is_arrest & ~by_clock] = names.index(WATCHED)
    codes[_is(rows["lane"], "backfill")] = names.index(CAME_LATE)

    times_us = to_numpy(rows["time"])
    watches = to_numpy(rows["watch_id"].indices)
    watch_ids = rows["watch_id"].dictionary.to_pylist()
    breaks = np.diff(times_us) != _SECOND_US
    breaks |= (watches[1:] != watches[:-1]) | (by_clock[1:] != by_clock[:-1])
    for first, stop in pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(rows)]):
        if first < stop:
            watch_id = watch_ids[watches[first]]
            first_us = int(times_us[first])
            yield _Stretch(watch_id, first_us, codes[first:stop], bool(by_clock[first]))


def _is(column: pa.DictionaryArray, text: str) -> NDArray[np.bool_]:
    """For a column that is never absent."""
    texts = column.dictionary.to_pylist()
    if text not in texts:
        return np.zeros(len(column), bool)
    return np.asarray(to_numpy(column.indices) == texts.index(text))
