"""Blanks what a failing sensor did to a signal, so that it is not held against the person."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit


@jit("float32[::1](float32[::1], int64, int64)")
def blank_dropouts(series: NDArray[np.float32], frozen: int, margin: int) -> NDArray[np.float32]:
    """A copy with NaN over gaps, runs of `frozen` equal samples, and `margin` around both."""
    out = series.copy()
    run = blanked_to = 0
    for index in range(len(series)):
        run = run + 1 if index and series[index] == series[index - 1] else 1
        if run >= frozen or not np.isfinite(series[index]):
            out[max(blanked_to, index + 1 - run - margin) : index + 1 + margin] = np.nan
            blanked_to = index + 1 + margin
    return out


@jit("float64(float32[::1])", fastmath=True)
def spread_of(series: NDArray[np.float32]) -> float:
    """The standard deviation of the known samples, or 0 if there are none."""
    count = 0
    total = 0.0
    squares = 0.0
    for value in series:
        if value == value:
            count += 1
            total += value
            squares += np.float64(value) ** 2
    return float(np.sqrt(max(0.0, squares / count - (total / count) ** 2))) if count else 0.0
