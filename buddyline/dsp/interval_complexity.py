"""Sample entropy (Richman and Moorman, 2000) and detrended fluctuation (Peng et al., 1995)."""

import math

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

SHORT_BOXES = np.arange(4, 17)
LONG_BOXES = np.arange(16, 65)
_NO_FLUCTUATION = 1e-3


@jit("float64(float64[::1], int64, float64)")
def sample_entropy(series: NDArray[np.float64], length: int, tolerance: float) -> float:
    """Give -ln of the chance that runs which match for `length` values also match for one more.

    Values match when they differ by less than `tolerance`. It is NaN if no longer runs match.
    """
    starts = len(series) - length
    if starts < 2:
        return math.nan
    # In order of their first value, a run's possible matches are its next few neighbours.
    order = np.argsort(series[:starts])
    matches = longer_matches = 0
    for rank in range(starts):
        first = order[rank]
        for second in order[rank + 1 :]:
            if series[second] - series[first] >= tolerance:
                break
            alike = True
            for offset in range(1, length):
                alike &= abs(series[first + offset] - series[second + offset]) < tolerance
            matches += alike
            longer_matches += alike & (
                abs(series[first + length] - series[second + length]) < tolerance
            )
    return math.log(matches / longer_matches) if longer_matches else math.nan


@jit("float64[::1](float64[::1], int64[::1])")
def fluctuations(series: NDArray[np.float64], boxes: NDArray[np.int64]) -> NDArray[np.float64]:
    """Give F(n): the RMS of the summed series about a line in each non-overlapping box of n."""
    profile = np.cumsum(series - series.mean())
    result = np.full(len(boxes), np.nan)
    for which, size in enumerate(boxes):
        used = len(profile) // size * size
        residual = 0.0
        for start in range(0, used, size):
            total = squares = moment = 0.0
            for index in range(size):
                value = profile[start + index] - profile[start]
                total += value
                squares += value * value
                moment += value * (index - (size - 1) / 2)
            residual += squares - total**2 / size - 12 * moment**2 / (size * (size * size - 1))
        if used:
            result[which] = math.sqrt(max(residual, 0.0) / used)
    return result


def dfa_alpha(series: NDArray[np.float64], boxes: NDArray[np.int64]) -> float:
    """Give the slope of log F(n) against log n, or NaN for a steady or too short series."""
    sizes = fluctuations(series, boxes)
    if not sizes.min() > _NO_FLUCTUATION:
        return math.nan
    log_boxes = np.log(boxes)
    log_boxes -= log_boxes.mean()
    return float(log_boxes @ np.log(sizes) / (log_boxes @ log_boxes))
