"""Keeps a wearer's last five minutes of intervals, and decides which measures they support."""

import bisect
import math
import statistics
from typing import Any

import msgspec
import numpy as np

from buddyline.dsp.interval_spectrum import wavelet_lf_hf
from buddyline.dsp.intervals import SHORTEST_MS, UNFIT_RHYTHMS, adjacent, normal_mask
from buddyline.dsp.variability import FILLED, variability

WINDOW_S = 300
_MAX_INTERVALS = round(1.25 * WINDOW_S * 1000 / SHORTEST_MS)
_MAX_SEGMENTS = 24 * 3600 // WINDOW_S
# With no normal beat for this long, the window describes the past and not the wearer's state.
_STALE_S = 60
_MAX_CORRECTED_SHARE = 0.35
_MIN_PAIRS = 10
_FOREIGN_KINDS = ("supraventricular", "ventricular", "paced")


class HrvState(msgspec.Struct):
    """The window's raw intervals, and the mean of each earlier five minutes, for SDANN."""

    ends_s: list[float] = []
    intervals_ms: list[float] = []
    segment: int = 0
    segment_means_ms: list[float] = []
    foreign_s: list[float] = []
    """The ends of the intervals that the sinus node did not set."""
    follows_foreign: bool = False
    rhythm: str = ""


def add_beat(state: HrvState, time_s: float, interval_ms: float, kind: str, rhythm: str) -> None:
    """Add a beat of a `kind` in a `rhythm`. Its interval is 0 if that is not known."""
    is_foreign = kind in _FOREIGN_KINDS
    if interval_ms:
        add_interval(state, time_s, interval_ms)
        if is_foreign or state.follows_foreign or rhythm in UNFIT_RHYTHMS:
            state.foreign_s.append(time_s)
    state.follows_foreign = is_foreign
    state.rhythm = rhythm or state.rhythm


def add_interval(state: HrvState, end_s: float, interval_ms: float) -> None:
    """Add the interval between two consecutive beats. One that does not end later is ignored."""
    if not math.isfinite(end_s + interval_ms) or (state.ends_s and end_s <= state.ends_s[-1]):
        return
    state.ends_s.append(float(end_s))
    state.intervals_ms.append(float(interval_ms))
    if len(state.ends_s) > _MAX_INTERVALS:
        del state.ends_s[0], state.intervals_ms[0]


def measure_hrv(state: HrvState, time_s: float) -> dict[str, Any]:
    """Give the fields of the `hrv` row for the window that ends at `time_s`.

    A measure that the window does not support is left out. If all are, `reason` says why.
    Intervals that are not normal are removed, not replaced, and counted in `corrected_share`.
    """
    expired = bisect.bisect_right(state.ends_s, time_s - WINDOW_S)
    del state.ends_s[:expired], state.intervals_ms[:expired]
    count = bisect.bisect_right(state.ends_s, time_s)
    ends_s = np.array(state.ends_s[:count])
    intervals_ms = np.array(state.intervals_ms[:count])
    normal = normal_mask(intervals_ms)
    del state.foreign_s[: bisect.bisect_right(state.foreign_s, time_s - WINDOW_S)]
    if state.foreign_s:
        normal &= ~np.isin(ends_s, state.foreign_s)
    ends_s = ends_s[normal]
    intervals_ms = intervals_ms[normal]
    covered_s = float(intervals_ms.sum()) / 1000
    window_s = min(time_s, WINDOW_S)
    row: dict[str, Any] = {
        "window_s": window_s,
        "interval_count": len(intervals_ms),
        "coverage": min(1.0, covered_s / window_s) if window_s > 0 else 0.0,
        "corrected_share": 1 - len(intervals_ms) / count if count else math.nan,
    }
    segment_ended = time_s // WINDOW_S > state.segment
    state.segment = int(time_s // WINDOW_S)

    if state.rhythm in UNFIT_RHYTHMS and count and time_s - state.ends_s[count - 1] <= _STALE_S:
        row["reason"] = state.rhythm
    elif count > _MIN_PAIRS and row["corrected_share"] > _MAX_CORRECTED_SHARE:
        row["reason"] = "paced" if state.rhythm == "paced" else "irregular"
    elif (
        covered_s < FILLED * 30
        or adjacent(ends_s, intervals_ms).sum() < _MIN_PAIRS
        or time_s - ends_s[-1] > _STALE_S
    ):
        row["reason"] = "too_few_beats"
    else:
        row |= variability(ends_s, intervals_ms)
        if "lf_hf" in row:
            row["wavelet_lf_hf"] = wavelet_lf_hf(ends_s, intervals_ms)
        if segment_ended and covered_s >= FILLED * WINDOW_S:
            state.segment_means_ms = [*state.segment_means_ms, row["mean_nn_ms"]][-_MAX_SEGMENTS:]
        if len(state.segment_means_ms) >= 2:
            row["sdann_ms"] = statistics.stdev(state.segment_means_ms)
    return {name: value for name, value in row.items() if name == "reason" or math.isfinite(value)}
