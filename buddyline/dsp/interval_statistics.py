"""The Task Force's statistical and geometric measures, and the Poincaré plot's axes."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.intervals import adjacent, cvrr_percent
from buddyline.dsp.jit import jit

BIN_MS = 1000 / 128
# Intervals come from differences of float times, so exactly 50 ms can arrive as a hair more.
_NN50_MS = 50 + 1e-3


def beat_to_beat(
    ends_s: NDArray[np.float64], intervals_ms: NDArray[np.float64]
) -> dict[str, float]:
    """Give the measures that compare adjacent intervals, or none if under two pairs are adjacent.

    pNN50 is a share of those pairs. The Task Force divides by the number of intervals, which is
    one more in an unbroken series and would understate a broken one.
    """
    pairs = adjacent(ends_s, intervals_ms)
    changes = np.diff(intervals_ms)[pairs]
    if len(changes) < 2:
        return {}
    nn50 = float(np.count_nonzero(np.abs(changes) > _NN50_MS))
    sdsd_ms = float(changes.std(ddof=1))
    return {
        "rmssd_ms": float(np.sqrt(changes @ changes / len(changes))),
        "sdsd_ms": sdsd_ms,
        "nn50": nn50,
        "pnn50_percent": 100 * nn50 / len(changes),
        "sd1_ms": sdsd_ms / 2**0.5,
        "sd2_ms": float((intervals_ms[1:] + intervals_ms[:-1])[pairs].std(ddof=1)) / 2**0.5,
    }


def spread(intervals_ms: NDArray[np.float64]) -> dict[str, float]:
    """Give SDNN and CVRR."""
    return {"sdnn_ms": float(intervals_ms.std(ddof=1)), "cvrr_percent": cvrr_percent(intervals_ms)}


def geometry(intervals_ms: NDArray[np.float64]) -> dict[str, float]:
    """Give the triangular index and TINN, from a histogram with bins of 1/128 s."""
    counts = np.bincount((intervals_ms / BIN_MS + 1e-6).astype(np.int64)).astype(np.float64)
    mode = int(counts.argmax())
    base_bins = _best_foot(counts[mode::-1].copy()) + _best_foot(counts[mode:])
    return {
        "triangular_index": float(len(intervals_ms) / counts[mode]),
        "tinn_ms": base_bins * BIN_MS,
    }


@jit("int64(float64[::1])")
def _best_foot(counts: NDArray[np.float64]) -> int:
    """Find how many bins from the mode, `counts[0]`, the best-fitting side of a triangle ends."""
    best_foot = 1
    best_error = np.inf
    for foot in range(1, len(counts) + 1):
        error = 0.0
        for index in range(len(counts)):
            error += (counts[index] - counts[0] * max(0.0, 1 - index / foot)) ** 2
        if error < best_error:
            best_foot = foot
            best_error = error
    return best_foot
