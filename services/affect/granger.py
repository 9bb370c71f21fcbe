"""Granger's test that breathing helps to predict the heart (diver report, section 2)."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.intervals import adjacent, normal_mask

LAGS = 4
"""In beats, so about one breath."""
_MIN_ROWS = 25


def granger_test(
    cause: NDArray[np.float64], effect: NDArray[np.float64]
) -> tuple[float, float] | None:
    """F and p for adding the cause's past to the effect's own. Rows with NaN are left out.

    It is `None` with too few rows, or if either series is constant or exactly predictable.
    """
    past = np.arange(LAGS, len(effect))[:, None] - np.arange(1, LAGS + 1)
    table = np.column_stack([np.ones(len(past)), effect[past], cause[past], effect[LAGS:]])
    table = table[np.isfinite(table.sum(axis=1))]
    if len(table) < _MIN_ROWS:
        return None
    triangle = np.asarray(np.linalg.qr(table, mode="r"))
    if (np.abs(triangle.diagonal()) <= 1e-9 * np.abs(triangle[0])).any():
        return None
    # The last column holds what each regressor explains in turn, and then the residual.
    squares = triangle[-LAGS - 1 :, -1] ** 2
    explained = float(squares[:-1].sum())
    residual = float(squares[-1])
    freedom = len(table) - 2 * LAGS - 1
    left = residual / (residual + explained)
    # The F distribution's tail has this closed form for four lags.
    p_value = left ** (freedom / 2) * (1 + freedom / 2 * (1 - left))
    return explained / LAGS / (residual / freedom), p_value


def breath_to_heart(
    times_s: NDArray[np.float64],
    breathing: NDArray[np.float32],
    ends_s: NDArray[np.float64],
    intervals_ms: NDArray[np.float64],
) -> tuple[float, float] | None:
    """Test beat by beat: resampling the intervals would leak their future into their past."""
    if len(ends_s) < _MIN_ROWS + LAGS:
        return None
    usable = normal_mask(intervals_ms)
    usable[1:] &= adjacent(ends_s, intervals_ms)
    at_beats = np.interp(ends_s, times_s, breathing, left=np.nan)
    return granger_test(at_beats, np.where(usable, intervals_ms, np.nan))
