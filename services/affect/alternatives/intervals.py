"""The inputs of the rehabilitation slides' 56-30-2 network.

The slides give 56 inputs, 20 of them CVRR, and no windows. Ours are the CVRR of 20 overlapping
stretches of 30 s, and wavelet LF and HF power at 18 moments, all within the last 90 s.
"""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.beat_window import BeatWindow
from buddyline.dsp.interval_spectrum import wavelet_powers
from buddyline.dsp.intervals import normal_mask

INPUTS = 56
CVRR, FREQUENCY, RAW = np.split(np.arange(2 * INPUTS), [20, INPUTS])
"""The columns of each kind. The raw intervals are there for the slides' comparison."""
_CVRR_ENDS_S = np.linspace(-60, 0, len(CVRR))
_CVRR_S = 30


def interval_features(beats: BeatWindow, end_s: float) -> NDArray[np.float32] | None:
    """Log CVRR, log powers and the last 56 intervals. `None` with fewer normal intervals."""
    normal = normal_mask(beats.intervals_ms)
    ages_s = beats.ends_s[normal] - end_s
    intervals_ms = beats.intervals_ms[normal]
    if len(intervals_ms) < INPUTS or ages_s[-1] < -_CVRR_S:
        return None
    powers_ms2 = wavelet_powers(ages_s, intervals_ms)
    if len(powers_ms2[0]) == 0:
        return None
    inside = (ages_s <= _CVRR_ENDS_S[:, None]) & (ages_s > _CVRR_ENDS_S[:, None] - _CVRR_S)
    counts = np.where(inside.sum(axis=1) > 4, inside.sum(axis=1), np.nan)
    means_ms = inside @ intervals_ms / counts
    spreads_ms = np.sqrt(np.maximum(inside @ intervals_ms**2 / counts - means_ms**2, 1))
    moments = np.linspace(0, len(powers_ms2[0]) - 1, len(FREQUENCY) // 2).astype(int)
    parts = [100 * spreads_ms / means_ms, *(1 + power[moments] for power in powers_ms2)]
    return np.asarray(np.log(np.concatenate([*parts, intervals_ms[-INPUTS:]])), np.float32)
