"""Finds the breaths in a smoothed curve, and says how sure their count is."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.dynamics import turning_points
from buddyline.dsp.jit import jit
from buddyline.dsp.ranks import quantile

from .curve import Floats, crossing
from .fusion import FASTEST_PER_MIN, SLOWEST_PER_MIN, WINDOW_S

Ints = NDArray[np.int64]

START, PEAK, DEPTH, DOUBT = range(4)
"""The columns of a table of breaths. Times are in seconds from the curve's end, so negative."""

# These four are shares of a typical breath's depth.
_CLEAR = 0.33
_BORDERLINE = 0.22
_FAINTEST = 0.1
_TURNED = 0.03

_DOUBT_SCALE = 0.3
_HOPELESS_DOUBT = 2.4


@jit()
def _knots(curve: Floats) -> tuple[Ints, Floats]:
    """The ends and the local extremes, which are all that a search for peaks needs to see."""
    places = np.zeros(len(curve), np.int64)
    count = 1
    for index in range(1, len(curve) - 1):
        if (curve[index] > curve[index - 1]) != (curve[index + 1] > curve[index]):
            places[count] = index
            count += 1
    places[count] = len(curve) - 1
    levels = np.empty(count + 1)
    for knot in range(count + 1):
        levels[knot] = curve[places[knot]]
    return places, levels


@jit()
def _typical_depth(levels: Floats, delta: float) -> float:
    """The upper quartile of the swings, as in Schäfer and Kratky's counting."""
    turns = turning_points(levels, delta)
    if len(turns) < 2:
        return 0.0
    swings = np.empty(len(turns) - 1)
    for index in range(len(swings)):
        swings[index] = abs(levels[turns[index + 1]] - levels[turns[index]])
    return quantile(swings, 0.75)


@jit()
def _peaks(places: Ints, levels: Floats, delta: float, last_fall: float) -> tuple[Ints, Floats]:
    """Billauer's maxima, and the lowest level before each and after the last.

    The newest needs to have fallen by only `last_fall`, so that it counts without delay.
    """
    extended = levels.copy()
    extended[-1] -= delta - last_fall
    turns = turning_points(extended, delta)
    peaks = np.empty(len(turns), np.int64)
    lows = np.empty(len(turns) + 1)
    count = 0
    left = 0
    for turn in turns:
        low = levels[left : turn + 1].min()
        if levels[turn] - low > delta:
            peaks[count] = places[turn]
            lows[count] = low
            left = turn
            count += 1
    lows[count] = levels[left:].min()
    return peaks[:count], lows


@jit()
def _evidence(curve: Floats, peaks: Ints, lows: Floats, index: int, interval: float) -> float:
    """The logarithm of a peak's prominence, plus up to a half if the rhythm has a place for it."""
    last = len(peaks) - 1
    peak = peaks[index]
    low = max(lows[index], lows[index + 1])
    if index == last and (interval == 0 or len(curve) - peak < 0.4 * interval):
        low = lows[index]  # It is still falling.
    elif index == 0:
        low = lows[1]
    room = 1.1
    if interval and last:
        before = (peak - peaks[index - 1]) / interval if index else 1.0
        after = (peaks[index + 1] - peak) / interval if index < last else 1.0
        room = min(max(before + after, 1.0), 2.0)
    return float(np.log(curve[peak] - low) + room - 1.5)


@jit()
def _prune(
    curve: Floats, peaks: Ints, lows: Floats, depth: float, interval: float
) -> tuple[Ints, Floats]:
    """Drop the weakest peak until all are breaths. Return those, and the close calls near each."""
    doubts = np.zeros(len(peaks) + 1)
    count = len(peaks)
    margins = np.empty(count)
    needed = np.log(_BORDERLINE * depth)
    while count:
        weakest = 0
        for index in range(count):
            margins[index] = _evidence(curve, peaks[:count], lows, index, interval) - needed
            if margins[index] < margins[weakest]:
                weakest = index
        if margins[weakest] > 0:
            break
        doubts[weakest + 1] += doubts[weakest] + np.exp(margins[weakest] / _DOUBT_SCALE)
        lows[weakest + 1] = min(lows[weakest], lows[weakest + 1])
        for index in range(weakest, count):
            lows[index] = lows[index + 1]
            doubts[index] = doubts[index + 1]
            peaks[index] = peaks[min(index + 1, count - 1)]
        count -= 1
    for index in range(count):
        doubts[index] += np.exp(-margins[index] / _DOUBT_SCALE)
    doubts[max(count - 1, 0)] += doubts[count]
    return peaks[:count], doubts


@jit("Tuple((float64[:, ::1], float64))(float64[::1], int64, float64, boolean)")
def find_breaths(curve: Floats, rate_hz: int, least: float, pulses: bool) -> tuple[Floats, float]:
    """Return a row for each breath deeper than `least`, and a typical breath's depth.

    A faint peak counts where a breath is due, and one between two breaths has to be deep. With
    `pulses` the curve is high while air flows, as a regulator's is, and an inhalation spans a
    pulse. Otherwise it spans a rise.
    """
    places, levels = _knots(curve)
    depth = _typical_depth(levels, max(least, min(0.25 * curve[::5].std(), 3 * least or np.inf)))
    if depth == 0:
        return np.empty((0, 4)), 0.0
    delta = max(least, _CLEAR * depth)
    clear = _peaks(places, levels, delta, delta)[0]
    intervals = np.empty(max(len(clear) - 1, 0))
    for index in range(len(intervals)):
        intervals[index] = clear[index + 1] - clear[index]
    interval = quantile(intervals, 0.5) if len(intervals) > 1 else 0.0
    delta = max(least, _FAINTEST * depth)
    peaks, lows = _peaks(places, levels, delta, depth * (0.6 if pulses else _TURNED))
    peaks, doubts = _prune(curve, peaks, lows, depth, interval)

    breaths = np.empty((len(peaks), 4))
    for index, turn in enumerate(peaks):
        low = lows[index]
        rise = curve[turn] - low
        if pulses:
            start = crossing(curve, turn, -1, low + rise / 2)
            peak = crossing(curve, turn, 1, low + rise / 2)
        else:  # The trough itself may lie anywhere in the pause before the breath.
            tenth = crossing(curve, turn, -1, low + rise / 10)
            start = tenth - 0.26 * (turn - tenth)
            peak = float(turn)
        breaths[index, START] = (start - len(curve)) / rate_hz
        breaths[index, PEAK] = (peak - len(curve)) / rate_hz
        breaths[index, DEPTH] = rise
        breaths[index, DOUBT] = doubts[index]
    return breaths, depth


@jit("UniTuple(float64, 4)(float64[:, ::1], float64)")
def summarise(breaths: Floats, seen_s: float) -> tuple[float, float, float, float]:
    """Return the rate, its quality and the mean inhale and exhale times of the last 30 s.

    Missed and false breaths show as close calls, as jumps between neighbouring intervals, and as a
    stretch at either end of the `seen_s` seconds that is too long to be without one. Breathing so
    slow that the window holds too few breaths to tell borrows from before it.
    """
    peaks_s = breaths[:, PEAK]
    last = len(breaths) - 1
    if last < 1:
        return np.nan, 0.0, np.nan, np.nan
    first = last - 1
    while first and peaks_s[first - 1] > -WINDOW_S:
        first -= 1
    mean_s = (peaks_s[last] - peaks_s[first]) / (last - first)
    inhale_s = 0.0
    doubt = breaths[first, DOUBT]
    jumps = 0.0
    compared = 0
    for index in range(first + 1, last + 1):
        inhale_s += (peaks_s[index] - breaths[index, START]) / (last - first)
        doubt += breaths[index, DOUBT]
        if index > 1 and (index > first + 1 or index == last):
            jumps += abs(peaks_s[index] - 2 * peaks_s[index - 1] + peaks_s[index - 2]) / mean_s
            compared += 1
    doubt += 2 * jumps / compared if compared else 1.0
    empty_s = max(min(seen_s, WINDOW_S) + peaks_s[first], -peaks_s[last]) - 2 * mean_s - 1
    quality = 1 - doubt / _HOPELESS_DOUBT - max(empty_s, 0.0) / 10
    if not SLOWEST_PER_MIN <= 60 / mean_s <= FASTEST_PER_MIN:
        quality = 0.0
    return 60 / mean_s, max(quality, 0.0), inhale_s, mean_s - inhale_s
