"""Finds a signal's own period, from which the windows take their length."""

import numpy as np
from numpy.typing import NDArray

_LEAST_CORRELATION = 0.1
_NEARLY_BEST = 0.6


def find_period(series: NDArray[np.float32], shortest: int, longest: int) -> int | None:
    """Return the period in samples, or `None` if the signal does not repeat.

    It is the first peak of the autocorrelation that rises nearly as far as any above the dip
    before it. Taking the first avoids multiples, and measuring from the dip ignores drift.
    """
    known = np.isfinite(series)
    longest = min(longest, int(known.sum()) // 3)
    if longest <= shortest:
        return None
    # Clipped, so that a few tall events, such as ectopic beats, do not set the period.
    clipped = np.clip(series, *np.percentile(series[known], [5, 95]), dtype=np.float64)
    centred = np.where(known, clipped - clipped[known].mean(), 0.0)
    size = 1 << (len(series) + longest).bit_length()
    correlation = np.fft.irfft(np.abs(np.fft.rfft(centred, size)) ** 2)[: longest + 2]
    if correlation[0] <= 0:
        return None
    rise = (correlation - np.minimum.accumulate(correlation)) / correlation[0]
    rise[:shortest] = 0
    if rise.max() < _LEAST_CORRELATION:
        return None
    first = int(np.argmax(rise >= _NEARLY_BEST * rise.max()))
    return first + int(rise[first : first + first // 2 + 1].argmax())
