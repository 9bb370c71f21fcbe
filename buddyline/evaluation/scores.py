"""Scores that several tasks share. For classes, use `sklearn.metrics`."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import percentile_filter

from buddyline.errors import BuddylineError

_MISSED_MARK_RATIO = 1.6


class Errors(NamedTuple):
    """Errors where an estimate was given, and the share of reference values that got one."""

    mae: float
    rmse: float
    coverage: float


class Matches(NamedTuple):
    """Counts of detected events against reference events."""

    hits: int
    false_alarms: int
    misses: int

    @property
    def sensitivity(self) -> float:
        """The share of reference events that were found."""
        return _share(self.hits, self.hits + self.misses)

    @property
    def precision(self) -> float:
        """The share of detections that were real."""
        return _share(self.hits, self.hits + self.false_alarms)

    @property
    def f1(self) -> float:
        """The harmonic mean of sensitivity and precision."""
        return _share(2 * self.hits, 2 * self.hits + self.false_alarms + self.misses)


def errors(estimate: ArrayLike, reference: ArrayLike) -> Errors:
    """Compare two series. A NaN estimate lowers coverage; a NaN reference is left out."""
    estimates = np.asarray(estimate, float)
    references = np.asarray(reference, float)
    if estimates.shape != references.shape:
        raise BuddylineError(
            f"There are {estimates.shape} estimates for {references.shape} reference values. "
            "Align them, with NaN where there is no estimate."
        )
    scored = (estimates - references)[np.isfinite(references)]
    given = scored[~np.isnan(scored)]
    return Errors(
        mae=_share(np.abs(given).sum(), given.size),
        rmse=math.sqrt(_share(np.square(given).sum(), given.size)),
        coverage=_share(given.size, scored.size),
    )


def match_events(
    detected_s: ArrayLike, reference_s: ArrayLike, tolerance_s: float = 0.15
) -> Matches:
    """Pair as many events as possible one to one. The default tolerance is usual for beats."""
    detected, reference = (
        np.sort(np.asarray(times, float)).tolist() for times in (detected_s, reference_s)
    )
    hits = next_detected = next_reference = 0
    while next_detected < len(detected) and next_reference < len(reference):
        lead_s = reference[next_reference] - detected[next_detected]
        hits += abs(lead_s) <= tolerance_s
        next_detected += lead_s >= -tolerance_s
        next_reference += lead_s <= tolerance_s
    return Matches(hits, len(detected) - hits, len(reference) - hits)


def pooled(matches: Iterable[Matches]) -> Matches:
    """Add up the counts of several recordings."""
    return Matches(*map(sum, zip(Matches(0, 0, 0), *matches, strict=True)))


def rate_per_min(
    events_s: ArrayLike, times_s: ArrayLike, window_s: float = 10.0
) -> NDArray[np.float64]:
    """Give 60 / the mean interval between the events in the window before each time.

    This is how `cardiac.csv` defines the heart rate. It is NaN with fewer than two events.
    """
    events = np.sort(np.asarray(events_s, float))
    times = np.asarray(times_s, float)
    first = np.searchsorted(events, times - window_s, side="right")
    last = np.searchsorted(events, times, side="right") - 1
    rates = np.full(times.shape, np.nan)
    known = last > first
    rates[known] = 60.0 * (last - first)[known] / (events[last[known]] - events[first[known]])
    return rates


def marked_rate_bpm(beats_s: NDArray[np.float64], duration_s: int) -> NDArray[np.float64]:
    """Give a sinus rhythm's rate at each second from the tenth, NaN where the marks miss a beat."""
    rates = rate_per_min(beats_s, np.arange(1.0, duration_s + 1))
    rates[:9] = np.nan
    intervals_s = np.diff(beats_s)
    usual_s = percentile_filter(intervals_s, 25, size=31, mode="mirror")
    for index in np.flatnonzero(intervals_s > _MISSED_MARK_RATIO * usual_s):
        rates[int(beats_s[index + 1]) : int(beats_s[index]) + 10] = np.nan
    return rates


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan
