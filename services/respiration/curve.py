"""Smooths and measures a curve that rises as the wearer breathes in."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.dynamics import turning_points
from buddyline.dsp.jit import jit
from buddyline.dsp.ranks import quantile

Floats = NDArray[np.float64]

_BOX_S = 0.44  # Three passes make a Gaussian of 0.22 s, which keeps 38% of 60 breaths a minute.
_NOISE_BLOCK = 50


@jit("float64[::1](float32[::1], int64)", fastmath=True)
def smooth(samples: NDArray[np.float32], rate_hz: int) -> Floats:
    """Damp the heartbeat's ripple without shifting the breaths in time."""
    half = int(_BOX_S * rate_hz / 2)
    last = len(samples) - 1
    curve = samples.astype(np.float64)
    out = np.empty(len(samples))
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
    blocks = np.zeros(len(samples) // _NOISE_BLOCK)  # Their median is deaf to a jolt.
    for block in range(len(blocks)):
        part = samples[block * _NOISE_BLOCK : (block + 1) * _NOISE_BLOCK]
        total = 0.0
        for index in range(_NOISE_BLOCK - 2):
            total += abs(part[index] - 2 * part[index + 1] + part[index + 2])
        blocks[block] = total / (_NOISE_BLOCK - 2) / 1.95
    return quantile(blocks, 0.5)


@jit()
def crossing(curve: Floats, start: int, step: int, level: float) -> float:
    """Walk from `start` to where the curve falls to `level`, between two samples."""
    index = start
    while 0 <= index + step < len(curve) and curve[index + step] > level:
        index += step
    if not 0 <= index + step < len(curve):
        return float(index)
    return float(index + step * (curve[index] - level) / (curve[index] - curve[index + step]))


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
