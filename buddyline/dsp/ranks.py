"""Order statistics of a few dozen values, for compiled code."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit


@jit("float64(float64[::1], float64)")
def quantile(values: NDArray[np.float64], share: float) -> float:
    """The value with `share` of the others below it.

    An insertion sort is as quick at this size as Numba's own, which takes seconds to compile.
    """
    ordered = np.empty(len(values))
    for count, value in enumerate(values):
        place = count
        while place and ordered[place - 1] > value:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = value
    return float(ordered[int(share * len(values))])


@jit("float64(float64[::1], float64)")
def recent_quantile(recent: NDArray[np.float64], share: float) -> float:
    """The quantile of positive values that `push` has added to zeros, or 0 if there are none."""
    first = 0
    while first < len(recent) and recent[first] == 0:
        first += 1
    return quantile(recent[first:], share) if first < len(recent) else 0.0


@jit("void(float64[::1], float64)")
def push(recent: NDArray[np.float64], value: float) -> None:
    """Drop the first value and add one at the end."""
    for index in range(len(recent) - 1):
        recent[index] = recent[index + 1]
    recent[-1] = value
