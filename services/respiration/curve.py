"""Finds the breaths in a curve that rises as the wearer breathes in."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.dynamics import turning_points
from buddyline.dsp.jit import jit

from .fusion import FASTEST_PER_MIN, SLOWEST_PER_MIN, WINDOW_S
from .ranks import quantile

Floats = NDArray[np.float64]

START, PEAK, DEPTH = range(3)
"""The columns of a table of breaths. Times are in seconds from the curve's end, so negative."""

LEAST_QUALITY = 0.3
_BOX_S = 0.44  # Three passes make a Gaussian of 0.22 s, which keeps 38% of 60 breaths a minute.
_SHARE_OF_DEPTH = 0.33


@jit("float64[::1](float32[::1], int64)")
def smooth(samples: NDArray[np.float32], rate_hz: int) -> Floats:
    """Damp the heartbeat's ripple without shifting the breaths in time."""
    half, last = int(_BOX_S * rate_hz / 2), len(samples) - 1
    curve, out = samples.astype(np.float64), np.empty(len(samples))
    for _ in range(3):
        total = (half + 1) * curve[0] + curve[:half].sum()
        for index in range(len(curve)):
            total += curve[min(index + half, last)] - curve[max(index - half - 1, 0)]
            out[index] = total / (2 * half + 1)
        curve, out = out, curve
    return curve


@jit("float64(float32[::1])", fastmath=True)
def noise_of(samples: NDArray[np.float32]) -> float:
    """The standard deviation of white noise that would make the samples as jagged as they are."""
    total = 0.0
    for index in range(len(samples) - 2):
        total += abs(samples[index] - 2 * samples[index + 1] + samples[index + 2])
    return total / len(samples) / 1.95


@jit()
def _crossing(curve: Floats, start: int, step: int, level: float) -> float:
    """Walk from `start` to where the curve falls to `level`, between two samples."""
    index = start
    while 0 <= index + step < len(curve) and curve[index + step] > level:
        index += step
    if not 0 <= index + step < len(curve):
        return float(index)
    return float(index + step * (curve[index] - level) / (curve[index] - curve[index + step]))


@jit("Tuple((float64[:, ::1], float64))(float64[::1], int64, float64, boolean)")
def find_breaths(curve: Floats, rate_hz: int, least: float, pulses: bool) -> tuple[Floats, float]:
    """Return a row for each breath, and a typical breath's depth.

    These are Billauer peaks of at least `least`, and of a third of the upper quartile of all swings
    (Schäfer and Kratky's counting). With `pulses` the curve is high while air flows, as a
    regulator's is, and an inhalation spans a pulse. Otherwise it spans a rise.
    """
    turns = turning_points(curve, max(least, min(0.25 * curve.std(), 3 * least or np.inf)))
    if len(turns) < 2:
        return np.empty((0, 3)), 0.0
    swings = np.empty(len(turns) - 1)
    for index in range(len(swings)):
        swings[index] = abs(curve[turns[index + 1]] - curve[turns[index]])
    depth = quantile(swings, 0.75)
    delta = max(least, _SHARE_OF_DEPTH * depth)
    # The last peak counts as soon as the curve has clearly turned, ahead of a full swing.
    extended = np.empty(len(curve) + 1)
    for index, value in enumerate(curve):
        extended[index] = value
    extended[-1] = curve[-1] - 0.85 * delta * (not pulses)
    turns = turning_points(extended, delta)

    breaths, count, left = np.empty((len(turns), 3)), 0, 0
    for turn in turns:
        low, left = curve[left:turn].min(), turn
        rise = curve[turn] - low
        if rise <= delta:
            continue
        if pulses:
            start = _crossing(curve, turn, -1, low + rise / 2)
            peak = _crossing(curve, turn, 1, low + rise / 2)
        else:  # The trough itself may lie anywhere in the pause before the breath.
            tenth = _crossing(curve, turn, -1, low + rise / 10)
            start, peak = tenth - 0.26 * (turn - tenth), float(turn)
        breaths[count, START] = (start - len(curve)) / rate_hz
        breaths[count, PEAK] = (peak - len(curve)) / rate_hz
        breaths[count, DEPTH] = rise
        count += 1
    return breaths[:count], depth


@jit("float64(float64[::1], int64, float64)")
def last_inhalation_s(curve: Floats, rate_hz: int, least: float) -> float:
    """When the curve last began a rise of more than `least`, from its end, or -inf."""
    turns = turning_points(curve, least)
    for trough in turns[:-3:-1]:
        for index in range(trough, len(curve)):
            if curve[index] < curve[trough]:
                break
            if curve[index] > curve[trough] + least:
                return float(index - len(curve)) / rate_hz
    return -np.inf


@jit("UniTuple(float64, 4)(float64[:, ::1], float64)")
def summarise(breaths: Floats, seen_s: float) -> tuple[float, float, float, float]:
    """Return the rate, its quality and the mean inhale and exhale times of the last 30 s.

    Missed and false breaths show as jumps between neighbouring intervals, and as a stretch at
    either end of the `seen_s` seconds that is too long to be without one. Breathing so slow that
    the window holds too few breaths to tell borrows from before it.
    """
    peaks_s, last = breaths[:, PEAK], len(breaths) - 1
    if last < 1:
        return np.nan, 0.0, np.nan, np.nan
    first = last - 1
    while first and peaks_s[first - 1] > -WINDOW_S:
        first -= 1
    mean_s = (peaks_s[last] - peaks_s[first]) / (last - first)
    inhale_s, jumps, compared = 0.0, 0.0, 0
    for index in range(first + 1, last + 1):
        inhale_s += (peaks_s[index] - breaths[index, START]) / (last - first)
        if index > 1 and (index > first + 1 or index == last):
            jumps += abs(peaks_s[index] - 2 * peaks_s[index - 1] + peaks_s[index - 2]) / mean_s
            compared += 1
    empty_s = max(min(seen_s, WINDOW_S) + peaks_s[first], -peaks_s[last]) - 2 * mean_s - 1
    quality = (1 - 2 * jumps / compared if compared else 0.5) - max(empty_s, 0.0) / 10
    if not SLOWEST_PER_MIN <= 60 / mean_s <= FASTEST_PER_MIN:
        quality = 0.0
    return 60 / mean_s, max(quality, 0.0), inhale_s, mean_s - inhale_s
