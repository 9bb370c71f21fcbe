"""Mends a column of time stamps: strays, counters that wrap, rows out of order, clock resets."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from buddyline.readers.clock import ColumnClock
from buddyline.readers.errors import ReadError
from buddyline.readers.limits import check_duration
from buddyline.readers.rows import Block

HELD_ROWS = 64
"""The last rows of a block are mended with the next, when their neighbours are known."""
_NEARBY_STEPS = 16
_FINDINGS = {
    "untimed": "Rows left out for having no time",
    "stray": "Stray time stamps replaced from their neighbours",
    "wrap": "Times that the clock or counter wrapped round",
    "order": "Places where rows were put back in time order",
    "reset": "Times that the clock was set back (the rows were taken to follow on)",
}


class Stamps:
    """Turns the time column into seconds from the first row, never going back."""

    def __init__(self, clock: ColumnClock) -> None:
        self._clock = clock
        self._shift = 0.0
        self._found: Counter[str] = Counter()
        self.last_s = 0.0
        self.origin: float | None = None
        """The column's reading at the first row."""

    def mend(self, blocks: Iterable[Block], notes: list[str]) -> Iterator[Block]:
        column = self._clock.column
        held = None
        for block in blocks:
            block = self._timed(block)
            block[column] += self._shift
            if held is not None:
                yield self._in_seconds({i: v[:-HELD_ROWS] for i, v in held.items()})
                block = {i: np.concatenate([held[i][-HELD_ROWS:], v]) for i, v in block.items()}
            held = self._mended(block)
        if held is not None:
            yield self._in_seconds(held)
        notes += [f"{_FINDINGS[name]}: {count:,}." for name, count in self._found.items() if count]

    def _timed(self, block: Block) -> Block:
        untimed = np.isnan(block[self._clock.column])
        if not untimed.any():
            return block
        filled = np.any([~np.isnan(values[untimed]) for values in block.values()], axis=0)
        self._found["untimed"] += int(filled.sum())
        return {index: values[~untimed] for index, values in block.items()}

    def _in_seconds(self, block: Block) -> Block:
        stamps = block[self._clock.column]
        if not len(stamps):
            return block
        if self.origin is None:
            self.origin = float(stamps[0])
        times_s = (stamps - self.origin) * self._clock.unit_s
        if times_s[0] < self.last_s:
            raise ReadError("Its rows are not in time order. Sort them by time, oldest first.")
        self.last_s = float(times_s[-1])
        check_duration(self.last_s)
        return {**block, self._clock.column: times_s}

    def _mended(self, block: Block) -> Block:
        stamps = block[self._clock.column]
        steps = np.diff(stamps)
        if len(steps) < 2 or not steps.any():
            return block if np.all(steps >= 0) else self._sorted(block)
        nearby = _NEARBY_STEPS * float(np.median(np.abs(steps[steps != 0][:2000])))
        if self.origin is None and stamps[0] == 0 and steps[0] * self._clock.unit_s > 6e8:
            stamps[0] = stamps[1] - steps[1]  # The clock was not yet set.
            self._found["stray"] += 1
        if steps.min() >= 0:
            return block
        if np.count_nonzero(steps < 0) < max(4, 0.2 * np.count_nonzero(steps)):
            self._replace_strays(stamps, nearby)
            self._join(stamps, nearby)
        return self._sorted(block)

    def _sorted(self, block: Block) -> Block:
        stamps = block[self._clock.column]
        self._found["order"] += int(np.count_nonzero(np.diff(stamps) < 0))
        order = np.argsort(stamps, kind="stable")
        return {index: values[order] for index, values in block.items()}

    def _replace_strays(self, stamps: NDArray[np.float64], nearby: float) -> None:
        """A stray lies far from both of its neighbours, which lie close to each other."""
        before = stamps[:-2]
        middle = stamps[1:-1]
        after = stamps[2:]
        far = np.minimum(np.abs(middle - before), np.abs(middle - after)) > nearby
        stray = far & (np.abs(after - before) <= nearby)
        middle[stray] = ((before + after) / 2)[stray]
        self._found["stray"] += int(stray.sum())

    def _join(self, stamps: NDArray[np.float64], nearby: float) -> None:
        """Carry on across each long step back, by a whole period if it is a wrap."""
        steps = np.diff(stamps)
        added = np.zeros(len(stamps))
        for index in np.flatnonzero(np.abs(steps) > nearby).tolist():
            step = float(steps[index])
            period = self._clock.period or 2.0 ** round(np.log2(abs(step)))
            is_counter = self._clock.period or (period >= 256 and step.is_integer())
            if is_counter and step < 0 and -nearby <= step + period <= max(nearby, period / 16):
                added[index + 1] = period
                self._found["wrap"] += 1
            elif step > 0 and abs(step - period) <= nearby and period in added[: index + 1][-4:]:
                added[index + 1] = -period  # Rows swapped across the wrap.
                self._found["wrap"] -= 1
            elif step < 0:
                added[index + 1] = nearby / _NEARBY_STEPS - step
                self._found["reset"] += 1
        if self._found["reset"] and self._is_only_misplaced(stamps, nearby):
            self._found["reset"] = 0
            return
        stamps += np.cumsum(added)
        self._shift += float(added.sum())

    def _is_only_misplaced(self, stamps: NDArray[np.float64], nearby: float) -> bool:
        """Whether sorting gives an even run, as it does when whole stretches changed places."""
        steps = np.diff(np.sort(stamps)) / (nearby / _NEARBY_STEPS)
        return not self._found["wrap"] and bool(np.all((steps > 0.6) & (steps < 1.6)))
