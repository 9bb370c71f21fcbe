"""Sets each measure against the wearer's own first minutes and running history.

No feature may tell how long the history is. The public experiments run in a fixed order, so a
model would learn that clock. A ten-minute mean less the running mean is such a feature: it is
exactly zero for ten minutes. `buddyline evaluate stress` measures what is left of the effect.
"""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .measures import MEASURES, SIGNAL_OF_MEASURE, SIGNALS

FIRST = 18
KEPT = 240
"""Windows in the first minutes, and in the running history: 3 and 40 minutes."""
ABSOLUTE = 6
"""A measure's first features describe the last three minutes alone. The very first is itself."""
PER_MEASURE = 38
FEATURES = len(MEASURES) * PER_MEASURE
"""A model's input is these, and then each signal's quality."""

_MIN_QUALITY = 0.2


def _nothing(rows: int) -> NDArray[np.float16]:
    return np.full((rows, len(MEASURES)), np.nan, np.float16)


class MeasureHistory(msgspec.Struct):
    """A row of measures per window, oldest first, in half precision to keep snapshots small."""

    first: NDArray[np.float16] = msgspec.field(default_factory=lambda: _nothing(FIRST))
    """Each measure's first known values."""
    recent: NDArray[np.float16] = msgspec.field(default_factory=lambda: _nothing(0))
    quality: NDArray[np.float64] = msgspec.field(default_factory=lambda: np.zeros(len(SIGNALS)))
    windows: int = 0
    """How many had any signal."""
    blank: int = FIRST
    """How many of the newest had none."""

    def add(self, measures: NDArray[np.float64], quality: NDArray[np.float64]) -> None:
        """Add a window. A long pause empties the short means, but pushes no history out."""
        self.quality = (self.quality + quality) / 2
        self.blank = 0 if quality.any() else self.blank + 1
        if self.blank > FIRST:
            return
        self.windows += not self.blank
        self.recent = np.concatenate([self.recent[1 - KEPT :], measures[None]], dtype=np.float16)
        for column in np.flatnonzero(np.isnan(self.first[-1]) & ~np.isnan(measures)):
            self.first[np.isnan(self.first[:, column]).argmax(), column] = measures[column]

    def pause(self, windows: int) -> None:
        """Let windows pass without any signal."""
        for _ in range(windows):
            self.add(np.full(len(MEASURES), np.nan), np.zeros(len(SIGNALS)))

    def features(self) -> NDArray[np.float32]:
        """The models' input. A signal of too low a quality has NaN features and a quality of 0."""
        quality = np.where(self.quality < _MIN_QUALITY, 0.0, self.quality)
        used = np.flatnonzero(quality[SIGNAL_OF_MEASURE])
        first, recent = (rows.T[used].astype(np.float32, "C") for rows in (self.first, self.recent))
        return _features(first, recent, used, quality)


@jit()
def _moments(values: NDArray[np.float32]) -> tuple[float, float]:
    """The mean and standard deviation of the known values."""
    count = 0
    total = 0.0
    squares = 0.0
    for value in values:
        if not math.isnan(value):
            count = count + 1
            total = total + value
            squares = squares + float(value) ** 2
    if count == 0:
        return np.nan, np.nan
    return total / count, math.sqrt(max(squares / count - (total / count) ** 2, 1e-6))


# Without a signature, Numba would compile it again for each pair of constant arguments.
@jit("f8(f4[::1], i8, i8)")
def _mean(values: NDArray[np.float32], length: int, ago: int) -> float:
    """The mean of `length` windows that ended `ago`, or of the oldest if the history is shorter."""
    stop = max(len(values) - ago, min(length, len(values)))
    return _moments(values[max(0, stop - length) : stop])[0]


@jit()
def _rank(value: float, among: NDArray[np.float32]) -> float:
    """From -1, below all known values, to 1, above them all."""
    count = balance = 0
    for other in among:
        count += other == other
        balance += int(value > other) - int(value < other)
    return balance / count if count and value == value else np.nan


@jit()
def _describe(first: NDArray[np.float32], values: NDArray[np.float32]) -> tuple[float, ...]:
    now = _mean(values, 1, 0)
    half_minute = _mean(values, 3, 0)
    ninety_s = _mean(values, 9, 0)
    three_min = _mean(values, 18, 0)
    (usual, spread) = _moments(values)
    initial = _moments(first)[0]
    short_spread = _moments(values[-6:])[1]
    long_spread = _moments(values[-18:])[1]
    top = bottom = recent_top = half_minute
    for ago in range(1, min(36, len(values))):
        earlier = _mean(values, 3, ago)
        top = earlier if earlier > top else top
        bottom = earlier if earlier < bottom else bottom
        recent_top = top if ago < 12 else recent_top
    return (
        now,
        half_minute,
        ninety_s,
        three_min,
        math.log(short_spread),
        math.log(long_spread),
        # Against the first minutes.
        _rank(half_minute, first),
        _rank(ninety_s, first),
        half_minute - initial,
        three_min - initial,
        # Against the running history.
        _rank(now, values),
        _rank(ninety_s, values),
        now - usual,
        half_minute - usual,
        ninety_s - usual,
        three_min - usual,
        math.asinh((now - usual) / spread),
        math.asinh((half_minute - usual) / spread),
        math.asinh((ninety_s - usual) / spread),
        math.asinh((three_min - usual) / spread),
        math.log(spread),
        short_spread / spread,
        long_spread / spread,
        # Against the last minutes: onset, persistence and recovery.
        _rank(half_minute, values[-36:]),
        _rank(ninety_s, values[-36:]),
        math.asinh((half_minute - three_min) / spread),
        math.asinh((ninety_s - three_min) / spread),
        math.asinh((ninety_s - _mean(values, 36, 0)) / spread),
        math.asinh((ninety_s - _mean(values, 60, 0)) / spread),
        math.asinh((now - _mean(values, 3, 1)) / spread),
        math.asinh((half_minute - _mean(values, 6, 3)) / spread),
        math.asinh((half_minute - _mean(values, 6, 6)) / spread),
        math.asinh((half_minute - _mean(values, 6, 12)) / spread),
        math.asinh((half_minute - _mean(values, 6, 18)) / spread),
        math.asinh((half_minute - _mean(values, 6, 30)) / spread),
        (half_minute - recent_top) / spread,
        (half_minute - top) / spread,
        (half_minute - bottom) / spread,
    )


@jit("f4[::1](f4[:,::1], f4[:,::1], i8[::1], f8[::1])")
def _features(
    first: NDArray[np.float32],
    recent: NDArray[np.float32],
    used: NDArray[np.int64],
    quality: NDArray[np.float64],
) -> NDArray[np.float32]:
    features = np.full(FEATURES + len(quality), np.nan, np.float32)
    for row, measure in enumerate(used):
        for index, value in enumerate(_describe(first[row], recent[row])):
            features[measure * PER_MEASURE + index] = value
    for index in range(len(quality)):
        features[FEATURES + index] = quality[index]
    return features
