"""Splits skin conductance into its tonic level, its phasic part and single responses."""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

RATE_HZ = 4
SKIN_MEASURES = ("tonic_us", "level_us", "phasic_us", "responses", "rise_us", "slope", "rising")
RESPONSE_US = 0.01
_TONIC = 10 * RATE_HZ
"""The tonic level is the lowest value of this many samples, which outlast a response."""
KEPT = _TONIC + RATE_HZ
_FLOOR_US = 0.02


class Skin(msgspec.Struct):
    """The last samples, and the rise that is under way."""

    samples_us: NDArray[np.float64] = msgspec.field(default_factory=lambda: np.full(KEPT, np.nan))
    trough_us: NDArray[np.float64] = msgspec.field(default_factory=lambda: np.full(1, np.nan))
    """Where the current rise began. Infinite once it has been counted."""

    def add(self, samples_us: NDArray[np.float64]) -> NDArray[np.float64]:
        """Give `SKIN_MEASURES` of the next samples, or NaN if over half of them are."""
        joined = np.concatenate([self.samples_us, samples_us])
        self.samples_us = joined[-KEPT:]
        return _describe(*split(joined), self.trough_us)


@jit("UniTuple(f8[::1], 2)(f8[::1])")
def split(samples: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """At each sample: the mean of the last second, and after the first `KEPT` the tonic level."""
    smooth = np.full(len(samples), np.nan)
    for index in range(RATE_HZ - 1, len(samples)):
        smooth[index] = samples[index + 1 - RATE_HZ : index + 1].sum() / RATE_HZ
    lowest = smooth.copy()
    for index in range(KEPT, len(samples)):
        for earlier in smooth[index + 1 - _TONIC : index]:
            if earlier < lowest[index]:
                lowest[index] = earlier
    return smooth, lowest


@jit("f8[::1](f8[::1], f8[::1], f8[::1])")
def _describe(
    smooth: NDArray[np.float64], lowest: NDArray[np.float64], trough: NDArray[np.float64]
) -> NDArray[np.float64]:
    count = responses = 0
    tonic = phasic = rise = rising = first = last = 0.0
    for index in range(KEPT, len(smooth)):
        value = smooth[index]
        change = smooth[index] - smooth[index - 1]
        if math.isnan(change):
            trough[0] = value
            continue
        if change <= 0:
            trough[0] = value
        elif value - trough[0] >= RESPONSE_US:
            responses = responses + 1
            trough[0] = np.inf
        first = first if count else value
        last = value
        count += 1
        tonic += lowest[index]
        phasic += value - lowest[index]
        rise += max(change, 0.0)
        rising += np.sign(change) if abs(change) > 1e-7 else 0.0
    if 2 * count <= len(smooth) - KEPT:
        return np.full(7, np.nan)
    slope = math.log((abs(last) + _FLOOR_US) / (abs(first) + _FLOOR_US))
    return np.array([tonic / count, last, phasic / count, responses, rise, slope, rising / count])
