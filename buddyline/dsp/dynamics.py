"""Billauer peaks and the ten dynamic features of the CADDY diver report, section 2.1.

The same function describes a breathing curve, a heart rate and a motion rate.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from buddyline.dsp.jit import jit

WINDOW_S = 30
"""The stretch that the report's final design describes with one set of features."""


class Dynamics(NamedTuple):
    """The ten features, in the signal's own unit. NaN marks one that the window cannot give."""

    rate_per_min: float
    amplitude: float
    amplitude_on: float
    amplitude_off: float
    curve_length: float
    speed_per_s: float
    speed_on_per_s: float
    speed_off_per_s: float
    turbulence: float
    mean: float

    def known(self) -> dict[str, float]:
        """Return the features that have a value, named as the fields of a `DynamicsRow`."""
        return {
            name: value for name, value in zip(self._fields, self, strict=True) if value == value
        }


@jit("int64[::1](float64[::1], float64)")
def turning_points(values: NDArray[np.float64], delta: float) -> NDArray[np.int64]:
    """Return the indices of Billauer's maxima and minima together; the two kinds alternate."""
    turns = np.empty(len(values), np.int64)
    count = direction = low = high = 0
    for index in range(len(values)):
        value = values[index]
        if not value <= values[high] and value == value:
            high = index
        if not value >= values[low] and value == value:
            low = index
        if direction >= 0 and value < values[high] - delta:
            turns[count] = high
            count += direction != 0
            direction = -1
            low = index
        elif direction <= 0 and value > values[low] + delta:
            turns[count] = low
            count += direction != 0
            direction = 1
            high = index
    return turns[:count].copy()


def billauer_peaks(values: ArrayLike, delta: float) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the indices of the maxima and of the minima that stand out by more than `delta`.

    NaN is skipped. Billauer's original takes the first sample of a falling signal for a maximum.
    Here a peak must stand out on both sides, so that a window's edge is never one.
    """
    samples = np.array(values, np.float64)
    turns = turning_points(samples, delta)
    if len(turns) == 0:
        return turns, turns
    starts_high = samples[turns[0]] > np.nanmin(samples[: turns[0]])
    return (turns[::2], turns[1::2]) if starts_high else (turns[1::2], turns[::2])


@jit()
def _longest_unbroken(values: NDArray[np.float64]) -> NDArray[np.float64]:
    start = best_start = best_stop = 0
    for index in range(len(values)):
        if not np.isfinite(values[index]):
            start = index + 1
        elif index + 1 - start > best_stop - best_start:
            best_start = start
            best_stop = index + 1
    return values[best_start:best_stop]


@jit("float64[::1](float64[::1], float64, float64)")
def _features(window: NDArray[np.float64], rate_hz: float, delta: float) -> NDArray[np.float64]:
    out = np.full(10, np.nan)
    values = _longest_unbroken(window)
    if len(values) < 2 or 2 * len(values) < len(window):
        return out
    length = 0.0
    for index in range(1, len(values)):
        length += np.sqrt(1.0 + (values[index] - values[index - 1]) ** 2)
    out[4] = length / (len(values) - 1)
    out[9] = values.mean()

    turns = turning_points(values, float(values.std()) if np.isnan(delta) else delta)
    if len(turns) < 3:
        return out
    first_maximum = 0 if values[turns[0]] > values[turns[1]] else 1
    cycles = (len(turns) - 1 - first_maximum) // 2
    if cycles:
        span = turns[first_maximum + 2 * cycles] - turns[first_maximum]
        out[0] = 60.0 * rate_hz * cycles / span

    n = len(turns) // 2 - 1
    if n == 0:
        return out
    swings = np.empty(2 * n)
    sums = np.zeros((2, 2))  # Rises, then falls; height, then speed.
    for index in range(2 * n):
        change = values[turns[index + 1]] - values[turns[index]]
        swings[index] = abs(change)
        side = 0 if change > 0 else 1
        sums[side, 0] += swings[index]
        sums[side, 1] += swings[index] * rate_hz / (turns[index + 1] - turns[index])
    out[2] = sums[0, 0] / n
    out[3] = sums[1, 0] / n
    out[6] = sums[0, 1] / n
    out[7] = sums[1, 1] / n
    out[1], out[5] = (out[2] + out[3]) / 2, (out[6] + out[7]) / 2
    out[8] = swings.std() * np.sqrt(2 * n / (2 * n - 1)) / out[1]
    return out


def dynamic_features(values: ArrayLike, rate_hz: float, delta: float | None = None) -> Dynamics:
    """Describe one window of an evenly sampled signal.

    `delta` is the least swing that makes a peak; the default is the window's standard deviation.
    With n one less than the number of maxima or of minima, whichever is smaller, the amplitudes
    and speeds are means over the first n rises ("on") and the first n falls ("off"). The curve
    length is per sample step, so it compares only between signals of one rate and unit.

    Departures from the report: "amplitude on" is always the rise from a minimum to the next
    maximum; sums have n terms; the mean stands in for the tenth feature, which it does not define.
    A window with gaps (NaN) is described by its longest unbroken part, if that is half of it.
    """
    window = np.array(values, np.float64)
    return Dynamics(*_features(window, rate_hz, np.nan if delta is None else delta).tolist())
