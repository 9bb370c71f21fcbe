"""Symbolic aggregate approximation (SAX): each sliding window becomes a short word."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

LETTERS = "abcd"
WORD_LENGTH = 4
WORDS = len(LETTERS) ** WORD_LENGTH
NO_WORD = -1
"""The word of a window that touches a gap."""

_QUARTILE = 0.6745  # With 0, it cuts the normal distribution into four equally likely parts.


@jit("Tuple((int64[::1], float32[::1], float32[::1]))(float32[::1], int64)")
def sliding_words(
    series: NDArray[np.float32], window: int
) -> tuple[NDArray[np.int64], NDArray[np.float32], NDArray[np.float32]]:
    """Return the word, mean and standard deviation of the window that starts at each sample.

    A word is a number with a base-4 digit for each letter. `window` is a multiple of 4.
    Running sums make the cost per sample independent of the window.
    """
    sums = np.zeros(len(series) + 1)
    squares = np.zeros(len(series) + 1)
    gaps = np.zeros(len(series) + 1, np.int64)
    for index in range(len(series)):
        known = np.isfinite(series[index])
        value = np.float64(series[index]) if known else 0.0
        sums[index + 1] = sums[index] + value
        squares[index + 1] = squares[index] + value * value
        gaps[index + 1] = gaps[index] + (not known)

    count = max(0, len(series) - window + 1)
    part = window // WORD_LENGTH
    words = np.full(count, NO_WORD, np.int64)
    means = np.zeros(count, np.float32)
    deviations = np.zeros(count, np.float32)
    for start in range(count):
        if gaps[start + window] > gaps[start]:
            continue
        mean = (sums[start + window] - sums[start]) / window
        variance = (squares[start + window] - squares[start]) / window - mean * mean
        deviation = np.sqrt(max(variance, 0.0))
        cut = _QUARTILE * deviation * part
        word = 0
        for left in range(start, start + window, part):
            excess = sums[left + part] - sums[left] - mean * part
            word = 4 * word + (excess > -cut) + (excess > 0) + (excess > cut)
        words[start] = word
        means[start] = mean
        deviations[start] = deviation
    return words, means, deviations


def spell(word: int) -> str:
    """Write a word in letters, from a (low) to d (high)."""
    return "".join(LETTERS[word // 4**place % 4] for place in reversed(range(WORD_LENGTH)))
