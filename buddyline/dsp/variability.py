"""Every measure of heart rate variability that a series of normal intervals supports."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.interval_complexity import LONG_BOXES, SHORT_BOXES, dfa_alpha, sample_entropy
from buddyline.dsp.interval_spectrum import band_powers
from buddyline.dsp.interval_statistics import beat_to_beat, geometry, spread

FILLED = 0.8
"""A measure that needs a window of some length needs this share of it in normal intervals."""
_MIN_SPECTRAL_COVERAGE = 0.7
_MOST_FOR_ENTROPY = 5000
"""Its cost grows with the square of the length, so a longer series gives the mean of its parts."""


def variability(ends_s: NDArray[np.float64], intervals_ms: NDArray[np.float64]) -> dict[str, float]:
    """By the names of `hrv.csv`. A measure is left out, or NaN, where the series is too short."""
    covered_s = float(intervals_ms.sum()) / 1000

    def lasts(seconds: float) -> bool:
        return covered_s >= FILLED * seconds

    found = {"mean_nn_ms": float(intervals_ms.mean()), **beat_to_beat(ends_s, intervals_ms)}
    if not lasts(60):
        del found["sd2_ms"]
        return found
    found |= spread(intervals_ms)
    if lasts(300):
        found |= geometry(intervals_ms)
    if covered_s < _MIN_SPECTRAL_COVERAGE * (ends_s[-1] - ends_s[0]):
        return found  # The rest depend on the order of beats, which this many holes destroy.

    powers = band_powers(ends_s, intervals_ms)
    found["hf_ms2"] = powers.hf_ms2
    if lasts(120):
        found["lf_ms2"] = powers.lf_ms2
        found["lf_hf"] = powers.lf_hf
    if lasts(300):
        found["vlf_ms2"] = powers.vlf_ms2
    if len(intervals_ms) >= 100:
        found["dfa_alpha1"] = dfa_alpha(intervals_ms, SHORT_BOXES)
    if len(intervals_ms) >= 200 and found["sdnn_ms"] > 1e-3:
        parts = np.array_split(intervals_ms, -(-len(intervals_ms) // _MOST_FOR_ENTROPY))
        entropies = [sample_entropy(part, 2, 0.2 * float(part.std(ddof=1))) for part in parts]
        found["sample_entropy"] = sum(entropies) / len(parts)
    if len(intervals_ms) >= 4 * LONG_BOXES[-1]:
        found["dfa_alpha2"] = dfa_alpha(intervals_ms, LONG_BOXES)
    return found
