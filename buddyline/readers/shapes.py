"""Tells from its shape alone what a series of values may be."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_LOOKED_AT = 200
"""Windows, spread over the whole series."""
_PULSE_WINDOW_S = 4.0
_SLOWEST_PULSE_WAVE_HZ = 8
_SHORTEST_CYCLE_SAMPLES = 20
"""Beat intervals swing with each breath too, but within fewer beats than this."""


def windows(samples: NDArray[Any], size: int) -> NDArray[np.float64]:
    """Some stretches of `size` samples without gaps, shaped (stretches, size, ...)."""
    count = len(samples) // size
    whole = samples[: count * size].reshape(count, size, *samples.shape[1:])
    some = whole[:: count // _LOOKED_AT + 1].astype(float)
    return np.asarray(some[np.isfinite(some).all(axis=tuple(range(1, some.ndim)))])


def pulses(samples: NDArray[Any], rate_hz: float) -> bool:
    """Whether it rises and falls smoothly, many times a minute, as no reading of a device does."""
    if rate_hz < _SLOWEST_PULSE_WAVE_HZ:
        return False
    size = round(_PULSE_WINDOW_S * rate_hz)
    # Gaps are closed up, since a wave's counts now and then equal a code for no reading.
    parts = windows(samples[~np.isnan(samples)], size)
    steps = np.diff(parts)
    swings = np.ptp(parts, axis=1)
    is_wave = (
        (swings > 0.06 * np.abs(parts.mean(axis=1)))
        & (np.abs(steps).sum(axis=1) > 3.5 * swings)  # Nearly two whole cycles.
        & (np.count_nonzero(steps, axis=1) > 5 * _PULSE_WINDOW_S)  # Not held from beat to beat.
        & (steps.var(axis=1) < parts.var(axis=1))  # Not noise.
    )
    return 3 * int(is_wave.sum()) > len(parts)


def repeats_widely(values: NDArray[Any]) -> bool:
    """Whether values of an unknown rate swing in long, like cycles, as a sampled wave does."""
    known = values[np.isfinite(values)]
    parts = windows(known, max(min(len(known), 1000), 5 * _SHORTEST_CYCLE_SAMPLES))
    return 2 * sum(map(_repeats_widely, parts)) > len(parts)


def spikes_regularly(values: NDArray[Any]) -> bool:
    """Whether narrow peaks stand far apart in a steady beat, as in a sampled ECG.

    Among beat intervals, an early or missed beat is a single value, and comes at any time.
    """
    known = values[np.isfinite(values)]
    parts = windows(known, max(min(len(known), 5000), 5 * _SHORTEST_CYCLE_SAMPLES))
    return 2 * sum(map(_spikes_regularly, parts)) > len(parts)


def _spikes_regularly(values: NDArray[np.float64]) -> bool:
    slopes = np.abs(np.diff(values))
    steep = np.flatnonzero(slopes > np.quantile(slopes, 0.998) / 2)
    firsts = steep[np.diff(steep, prepend=-np.inf) > _SHORTEST_CYCLE_SAMPLES * 2]
    if len(firsts) < 7 or np.quantile(slopes, 0.998) < 6 * np.median(slopes):
        return False
    cycles = np.diff(firsts)
    is_steady = np.abs(cycles / np.median(cycles) - 1) < 0.2
    if not (is_smooth(values) and is_steady.mean() > 0.6 and np.ptp(firsts) > 0.6 * len(values)):
        return False
    # A spike comes back, and a change of pace does not.
    reach = int(np.median(cycles)) // 4
    around = [values[max(0, first - reach) : first + reach] for first in firsts]
    return bool(np.median([abs(part[-1] - part[0]) / np.ptp(part) for part in around]) < 0.5)


def is_smooth(values: NDArray[Any]) -> bool:
    """Whether each value lies near the one before, for how widely they range."""
    return len(values) > 2 and bool(np.mean(np.diff(values) ** 2) < 0.6 * values.var())


def _repeats_widely(values: NDArray[np.float64]) -> bool:
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    if high == low:
        return False
    centred = values - values.mean()
    sums = np.correlate(centred, centred, "full")[len(values) - 1 :]
    likeness = (sums / np.arange(len(values), 0, -1))[: len(values) // 3] / centred.var()
    unlike = int(np.argmax(likeness < 0))
    repeat = unlike + int(np.argmax(likeness[unlike:] > 0.7))
    is_wide = high - low > 0.25 * abs(middle)
    shortest = _SHORTEST_CYCLE_SAMPLES * (1 if is_wide else 2)
    # Intervals repeat too, in interval training, but they jitter from each beat to the next.
    steps = np.diff(values)
    is_sampled = likeness[1] > (0.8 if steps[1:] @ steps[:-1] > 0.3 * (steps @ steps) else 0.97)
    return bool(is_sampled and unlike > 0 and repeat >= max(unlike + 1, shortest))
