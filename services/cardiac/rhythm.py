"""Names the rhythm of the last half minute: regular, irregular or paced."""

from bisect import bisect_right
from math import isnan, log, nan, sqrt

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.dsp.ranks import quantile
from buddyline.stage.requests import Asking, Request

WINDOW_S = 30
EVERY_S = 5
_FEATURES = 24
ECG_FEATURES = 3
"""The last features need an ECG, and are NaN without one."""
_LEAST_PAIRS = 7
_STALE_S = 8
_STEADY = 0.035
"""In fibrillation, the median change from one interval to the next is over twice this share."""
_IRREGULAR = 0.55
_REGULAR = 0.45
"""Between these probabilities the rhythm keeps its name, or has none."""
_EARLY = 0.8
_EARLY_AFTER = 6
_END, _INTERVAL, _ECTOPIC, _PACED, _P_LIKENESS, _P_HEIGHT = range(6)
_COLUMNS = 6

Values = NDArray[np.float64]


@jit("float64[::1](float64[:, ::1], int64)")
def _changes(beats: Values, lag: int) -> Values:
    """The size of each interval's change since the one `lag` before it, as a share of both."""
    found = np.empty(len(beats))
    count = 0
    for at in range(lag, len(beats)):
        now = beats[at, _INTERVAL]
        then = beats[at - lag, _INTERVAL]
        if now > 0 and then > 0:
            found[count] = 2 * abs(now - then) / (now + then)
            count += 1
    return found[:count]


@jit("UniTuple(boolean, 2)(float64[:, ::1])")
def _steadiness(beats: Values) -> tuple[bool, bool]:
    """Whether there are enough pairs of neighbouring intervals, and whether they are alike."""
    changes = _changes(beats, 1)
    return len(changes) >= _LEAST_PAIRS, len(changes) > 0 and quantile(changes, 0.5) < _STEADY


def is_unsteady(beats: Values) -> bool:
    """Whether rows of beats are worth a model's look."""
    return _steadiness(beats) == (True, False)


@jit()
def _mean(beats: Values, column: int, first: int) -> float:
    """Of the values that are known, from the row `first` on."""
    total = 0.0
    count = 0
    for at in range(first, len(beats)):
        if not isnan(beats[at, column]):
            total = total + beats[at, column]
            count = count + 1
    return total / count if count else nan


@jit()
def _swings(intervals: Values) -> tuple[float, float, float, float, float]:
    """The spread of the intervals, and how their changes follow each other.

    Breathing moves them smoothly, ectopic beats up and down, and fibrillation at random.
    """
    count = len(intervals)
    mean = 0.0
    squares = 0.0
    changes = products = turns = small = before = 0.0
    for at in range(count):
        mean = mean + intervals[at] / count
        squares = squares + intervals[at] ** 2 / count
        change = intervals[at] - intervals[at - 1] if at else 0.0
        changes = changes + change**2 / count
        products = products + change * before / count
        turns = turns + (change * before < 0)
        small = small + (abs(change) < 0.03)
        before = change
    spread = sqrt(max(squares - mean**2, 0.0)) + 0.005
    return spread, sqrt(changes) / spread, products / (changes + 1e-5), turns / count, small / count


@jit()
def _patterns(intervals: Values) -> tuple[float, float, float]:
    """How far each pair of intervals is from its nearest twin, and how crowded the usual one is.

    Ectopic beats repeat a few patterns, and leave most intervals as they were.
    """
    count = len(intervals)
    nearest = np.ones(count - 1)
    crowd = 0
    crowds = 0
    for one in range(count):
        near = 0
        for other in range(count):
            apart = abs(intervals[one] - intervals[other])
            near += apart < 0.025 and one != other
            if one and other and one != other:
                apart = max(apart, abs(intervals[one - 1] - intervals[other - 1]))
                nearest[one - 1] = min(nearest[one - 1], apart)
        crowd = max(crowd, near)
        crowds = crowds + near
    return quantile(nearest, 0.5) * sqrt(count), crowd / count, crowds / count**2


@jit("float32[::1](float64[:, ::1])")
def rhythm_features(beats: Values) -> NDArray[np.float32]:
    """Describe rows of beats, for which `is_unsteady` holds."""
    found = np.empty(_FEATURES, np.float32)
    intervals = np.empty(len(beats))
    count = 0
    for at in range(len(beats)):
        intervals[count] = beats[at, _INTERVAL]
        count += beats[at, _INTERVAL] > 0
    intervals = intervals[:count]
    changes = _changes(beats, 1)
    usual_s = quantile(intervals, 0.5)
    middle = quantile(changes, 0.5)
    for at in range(count):
        intervals[at] /= usual_s
    found[0] = len(changes)
    found[1] = usual_s
    found[2] = middle
    found[3] = quantile(changes, 0.25)
    found[4] = quantile(changes, 0.85) / middle
    for lag in range(2, 7):  # Ectopic beats and breathing both repeat within a few beats.
        later = _changes(beats, lag)
        found[3 + lag] = quantile(later, 0.5) / middle if len(later) > 2 else nan
    found[10] = quantile(intervals, 0.1)
    found[11] = quantile(intervals, 0.9)
    found[12] = quantile(intervals, 0.75) - quantile(intervals, 0.25)
    found[13], found[14], found[15], found[16], found[17] = _swings(intervals)
    found[18], found[19], found[20] = _patterns(intervals)
    found[21] = _mean(beats, _P_LIKENESS, 0)
    found[22] = _mean(beats, _P_HEIGHT, len(beats) // 2)
    found[23] = _mean(beats, _ECTOPIC, 0)
    return found


class Rhythm(msgspec.Struct):
    """One source's recent beats, and the name of their rhythm."""

    beats: list[float] = []
    """`_COLUMNS` numbers for each. An interval that is not known, or not the atria's, is 0."""
    name: str = ""
    log_odds: float | None = None

    def add(self, end_s: float, interval_s: float) -> None:
        """Take a beat of which only the interval is known."""
        self.beats += (end_s, interval_s, nan, 0.0, nan, nan)

    def add_seen(
        self, end_s: float, interval_s: float, kind: str, p_likeness: float, p_height: float
    ) -> None:
        """Take a beat of an ECG. Intervals beside a ventricular one say nothing of the atria."""
        is_ectopic = kind == "ventricular"
        if is_ectopic or (self.beats and self.beats[_ECTOPIC - _COLUMNS]):
            interval_s = 0.0
        self.beats += (end_s, interval_s, float(is_ectopic), float(kind == "paced"))
        self.beats += (nan, nan) if is_ectopic else (p_likeness, p_height)

    def rows(self) -> Values:
        """The beats, one to a row."""
        return np.array(self.beats).reshape(-1, _COLUMNS)

    def covered_s(self) -> float:
        """The sum of the known intervals."""
        return sum(self.beats[_INTERVAL::_COLUMNS])

    def is_early(self, interval_s: float) -> bool:
        """Whether a beat comes well before any of the last few, in a rhythm that has a pace."""
        if not self.beats or not 0 < interval_s < _EARLY * self.beats[_INTERVAL - _COLUMNS]:
            return False
        recent_s = sorted(filter(None, self.beats[_INTERVAL::_COLUMNS][-_EARLY_AFTER:]))
        return self.name != "irregular" and interval_s < _EARLY * recent_s[(len(recent_s) - 1) // 2]

    def is_due(self, time_s: int) -> bool:
        """Whether to `judge` in a second."""
        return time_s % EVERY_S == 0 or (not self.name and self.log_odds is None)

    def judge(self, time_s: int, model: str) -> Asking[None]:
        """Bring `name` up to date. It is empty when the rhythm is not sure."""
        if not self.beats or time_s - self.beats[-_COLUMNS] > _STALE_S:
            self.beats = []
            self.name = ""
            self.log_odds = None
            return
        old = bisect_right(self.beats[::_COLUMNS], time_s - WINDOW_S)
        del self.beats[: old * _COLUMNS]
        self.name = yield from self._name(self.rows(), model)

    def _name(self, beats: Values, model: str) -> Asking[str]:
        if len(beats) > _LEAST_PAIRS and 2 * sum(self.beats[_PACED::_COLUMNS]) > len(beats):
            self.log_odds = None
            return "paced"
        are_enough, is_steady = _steadiness(beats)
        if is_steady or not are_enough:
            self.log_odds = None
            return "regular" if are_enough else ""
        answer = yield Request(model, {"features": rhythm_features(beats)[None]})
        if answer is None or isnan(chance := float(answer.outputs["probabilities"][0, 1])):
            return ""
        new = log((chance + 0.01) / (1.01 - chance))
        self.log_odds = new if self.log_odds is None else 0.4 * self.log_odds + 0.6 * new
        if self.log_odds > log(_IRREGULAR / (1 - _IRREGULAR)):
            return "irregular"
        if self.log_odds < log(_REGULAR / (1 - _REGULAR)):
            return "regular"
        return "" if self.name == "paced" else self.name
