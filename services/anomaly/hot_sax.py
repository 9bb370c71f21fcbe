"""HOT SAX (Keogh, Lin and Fu, 2005): the exact discord, without trying every pair of windows."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .sax import NO_WORD, WORDS

Floats = NDArray[np.float32]
Ints = NDArray[np.int64]


@jit(fastmath=True)
def _squared_distance(
    query: Floats, series: Floats, start: int, offset: np.float32, gain: np.float32
) -> float:
    other = series[start : start + len(query)]
    total = np.float32(0.0)
    for index in range(len(query)):
        difference = query[index] - (other[index] - offset) * gain
        total += difference * difference
    return float(total)


@jit()
def _index_words(words: Ints, first: int) -> tuple[Ints, Ints]:
    """Return the windows from `first` on, rare words first, and each window's last namesake."""
    counts = np.zeros(WORDS, np.int64)
    latest = np.full(WORDS, -1, np.int64)
    previous = np.full(len(words), -1, np.int64)
    for start, word in enumerate(words):
        if word != NO_WORD:
            counts[word] += 1
            previous[start] = latest[word]
            latest[word] = start
    order = np.empty(len(words), np.int64)
    placed = 0
    rarer_than = 1
    while rarer_than <= len(words):  # Ranking by powers of four is enough, and needs no sort.
        for start in range(first, len(words)):
            if words[start] != NO_WORD and rarer_than <= counts[words[start]] < 4 * rarer_than:
                order[placed] = start
                placed += 1
        rarer_than *= 4
    return order[:placed], previous


@jit(
    "Tuple((int64, float64))"
    "(float32[::1], int64[::1], float32[::1], float32[::1], int64, int64, int64)"
)
def find_discord(
    series: Floats,
    words: Ints,
    offsets: Floats,
    gains: Floats,
    window: int,
    first: int,
    lag: int,
) -> tuple[int, float]:
    """Find the window, from `first` on, that lies farthest from its nearest neighbour.

    Returns its start and that distance (root mean square), or -1 and NaN if no window has a
    neighbour. Windows are compared as `(values - offset) * gain`, each with its own.

    As in the paper, rare words are tried first, and a window is dropped as soon as any neighbour,
    sought first among windows of its word, is nearer than the best discord's. Departures: a stream
    has no future, so a neighbour starts at least `lag` samples earlier; and the first one tried
    continues the previous window's match, which drops most windows at the first comparison.
    """
    starts, previous = _index_words(words, first)
    shifts = np.full(len(words) - first + 1, lag, np.int64)
    query = np.empty(window, np.float32)
    best_start = -1
    best = -1.0
    last_shift = lag
    for start in starts:
        for index in range(window):
            query[index] = (series[start + index] - offsets[start]) * gains[start]
        nearest = np.inf
        newest = start - lag
        same_word = previous[start]
        any_word = newest
        for attempt in range(2 * len(words) + 2):
            if attempt < 2:
                other = start - (last_shift if attempt else shifts[start - first])
            elif same_word >= 0:
                other = same_word
                same_word = previous[same_word]
            elif any_word >= 0:
                other = any_word
                any_word = any_word - 1
            else:
                break
            if not 0 <= other <= newest or words[other] == NO_WORD:
                continue
            distance = _squared_distance(query, series, other, offsets[other], gains[other])
            if distance < nearest:
                nearest = distance
                shifts[start - first + 1] = start - other
                if nearest <= best:
                    break
        last_shift = shifts[start - first + 1]
        if best < nearest < np.inf:
            best_start = start
            best = nearest
    return (best_start, np.sqrt(best / window)) if best_start >= 0 else (-1, np.nan)
