"""The thesis's method: the highest peak in the spectrum of the belt or of the chest's tilt.

It uses 10 s, in steps of 6 breaths a minute. Here the window is the 30 s of every other method,
and padding with zeros makes the steps fine.
"""

import numpy as np
from numpy.typing import NDArray

from .. import chest_motion, tracker
from ..fusion import FASTEST_PER_MIN, SLOWEST_PER_MIN, WINDOW_S, Estimate


def fft_estimates(belt: tracker.Tracker | None, chest: chest_motion.ChestMotion) -> list[Estimate]:
    """The belt's rate if it has a whole window, otherwise the chest's if that has."""
    if belt and belt.seen_s >= WINDOW_S:
        return _spectral_peak("belt", belt.samples, tracker.RATE_HZ)
    if len(chest.tilts) >= WINDOW_S * chest_motion.RATE_HZ:
        tilt = chest_motion.main_direction(chest.tilts)
        return _spectral_peak("chest_motion", tilt, chest_motion.RATE_HZ)
    return []


def _spectral_peak(source: str, samples: NDArray[np.float32], rate_hz: int) -> list[Estimate]:
    window = samples[-WINDOW_S * rate_hz :]
    power = np.abs(np.fft.rfft(window - window.mean(), 8192)) ** 2
    rates_per_min = 60 * np.fft.rfftfreq(8192, 1 / rate_hz)
    power[(rates_per_min < SLOWEST_PER_MIN) | (rates_per_min > FASTEST_PER_MIN)] = 0
    if not power.any():
        return []
    peak = rates_per_min[power.argmax()]
    return [
        Estimate(
            source, float(peak), float(power[abs(rates_per_min - peak) < 2].sum() / power.sum())
        )
    ]
