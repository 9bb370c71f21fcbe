"""Beat intervals: which are normal, and the differences between neighbours."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from buddyline.dsp.jit import jit

SHORTEST_MS = 250.0
LONGEST_MS = 3000.0
UNFIT_RHYTHMS = ("irregular", "paced")
"""The sinus node does not set these, so their intervals say nothing of stress or sleep."""
# Time stamps are coarser than the intervals that they carry; no beat fits into this much.
_ADJACENT_WITHIN_S = 0.1
_NEIGHBOURS = 5
_MIN_PREMATURITY = 0.08
_MAX_PREMATURITY = 0.2
_EXTRA_BEAT_RATIO = 0.66
_MISSED_BEAT_RATIO = 1.55


def normal_mask(intervals_ms: ArrayLike) -> NDArray[np.bool_]:
    """Mark the normal-to-normal intervals of a series.

    Not normal are impossible values, missed and extra beats, premature beats, and the pause after
    a premature beat. How early is premature follows the series' own beat-to-beat
    spread, so strong sinus arrhythmia survives. That threshold is capped, so that frequent
    ectopic beats cannot pass as the norm.
    """
    intervals = np.asarray(intervals_ms, np.float64)
    normal = (intervals >= SHORTEST_MS) & (intervals <= LONGEST_MS)
    if len(possible := intervals[normal]) >= 3:
        usual = _running_median(possible, _NEIGHBOURS)
        # `np.median` is slow to run, and takes seconds to compile.
        changes = np.sort(np.abs(possible[1:] - possible[:-1]) / usual[1:])
        usual_change = (changes[(len(changes) - 1) // 2] + changes[len(changes) // 2]) / 2
        normal[normal] = _fits_rhythm(possible, usual, usual_change)
    return normal


def unfit_rhythm(rhythms: Iterable[str]) -> str:
    """The last of `UNFIT_RHYTHMS` among some seconds' rhythms, if a third of them are such."""
    names = list(rhythms)
    unfit = [name for name in names if name in UNFIT_RHYTHMS]
    return unfit[-1] if unfit and 3 * len(unfit) >= len(names) else ""


def adjacent(ends_s: ArrayLike, intervals_ms: ArrayLike) -> NDArray[np.bool_]:
    """For each interval but the first: whether it starts where the one before it ended."""
    ends = np.asarray(ends_s, np.float64)
    intervals = np.asarray(intervals_ms, np.float64)
    return np.abs(ends[1:] - ends[:-1] - intervals[1:] / 1000) < _ADJACENT_WITHIN_S


def cvrr_percent(intervals_ms: ArrayLike) -> float:
    """Give the coefficient of variation, 100 x SD / mean, or NaN for fewer than two intervals."""
    intervals = np.asarray(intervals_ms, np.float64)
    return float(100 * intervals.std(ddof=1) / intervals.mean()) if len(intervals) > 1 else math.nan


@jit("float64[::1](float64[::1], int64)")
def _running_median(values: NDArray[np.float64], half: int) -> NDArray[np.float64]:
    medians = np.empty(len(values))
    window = np.empty(2 * half + 1)
    for centre in range(len(values)):
        size = 0
        for value in values[max(0, centre - half) : centre + half + 1]:
            place = size
            while place and window[place - 1] > value:
                window[place] = window[place - 1]
                place -= 1
            window[place] = value
            size += 1
        medians[centre] = (window[(size - 1) // 2] + window[size // 2]) / 2
    return medians


@jit("boolean[::1](float64[::1], float64[::1], float64)")
def _fits_rhythm(
    intervals: NDArray[np.float64], usual: NDArray[np.float64], usual_change: float
) -> NDArray[np.bool_]:
    count = len(intervals)
    normal = np.ones(count, np.bool_)
    sudden = min(max(2.5 * usual_change, _MIN_PREMATURITY), _MAX_PREMATURITY)
    for index in range(count):
        interval = intervals[index]
        before = intervals[index - 1] if index and normal[index - 1] else usual[index]
        after = intervals[index + 1] if index + 1 < count else usual[index]
        # The sinus node slows abruptly but speeds up over several beats, so a sudden short
        # interval that does not last is a premature beat.
        premature = interval < (1 - sudden) * min(before, after, 1.05 * usual[index])
        if premature or interval < _EXTRA_BEAT_RATIO * usual[index]:
            normal[index : index + 2] = False
        elif interval > _MISSED_BEAT_RATIO * usual[index]:
            normal[index] = False
    return normal
