"""What the beat network reads: ECG level and slope at 100 Hz, free of gain and offset."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.dsp.ranks import push, recent_quantile

ECG_HZ = 200
FEATURE_HZ = 100
FEATURE_DELAY_S = 0.015
"""How late the low-pass leaves the features."""

_TAPS = np.array([-0.02, 0.04, 0.28, 0.40, 0.28, 0.04, -0.02])  # Half power near 33 Hz.
_HIGH_PASS = 1 / (1 + 2 * np.pi / FEATURE_HZ)  # One pole at 1 Hz.
_SCALE_SECONDS = 12
_STARTED = 0
_LAST = 1
_LEVEL = 2
_HISTORY = 3
MAXIMA = 10


def new_feature_memory() -> NDArray[np.float64]:
    """Filter memory, followed by the steepest slope of each recent second (0: none yet)."""
    return np.zeros(MAXIMA + _SCALE_SECONDS)


@jit("float32[:, ::1](float32[::1], float64[::1])")
def beat_features(ecg_mv: NDArray[np.float32], memory: NDArray[np.float64]) -> NDArray[np.float32]:
    """Turn whole seconds of ECG into rows of (level, slope), updating `memory` in place.

    Both are divided by the upper quartile of the last twelve seconds' steepest slopes. A median
    would fail at 26 bpm, where most seconds hold no beat. A gap repeats the last sample.
    """
    features = np.empty((len(ecg_mv) // 2, 2), np.float32)
    history = memory[_HISTORY:MAXIMA]
    maxima = memory[MAXIMA:]
    for second in range(len(ecg_mv) // ECG_HZ):
        steepest = 0.0
        for row in range(second * FEATURE_HZ, (second + 1) * FEATURE_HZ):
            for sample in (ecg_mv[2 * row], ecg_mv[2 * row + 1]):
                for tap in range(6):
                    history[tap] = history[tap + 1]
                if np.isfinite(sample):
                    history[6] = sample
                    if memory[_STARTED] == 0:
                        history[:] = memory[_LAST] = sample
                        memory[_STARTED] = 1
            smooth = 0.0
            for tap in range(7):
                smooth += _TAPS[tap] * history[tap]
            slope = smooth - memory[_LAST]
            memory[_LAST] = smooth
            memory[_LEVEL] = _HIGH_PASS * (memory[_LEVEL] + slope)
            features[row, 0] = memory[_LEVEL]
            features[row, 1] = slope
            steepest = max(steepest, abs(slope))
        if steepest > 1e-9:
            push(maxima, steepest)
        scale = recent_quantile(maxima, 0.74 if maxima[0] else 0.75) or 1.0
        for row in range(second * FEATURE_HZ, (second + 1) * FEATURE_HZ):
            features[row, 0] = np.arcsinh(np.float32(1.5 * features[row, 0] / scale))
            features[row, 1] = np.arcsinh(np.float32(4.0 * features[row, 1] / scale))
    return features
