"""The ways in which a stretch can be odd, each searched by HOT SAX at a length of its own."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .hot_sax import find_discord
from .sax import WORD_LENGTH, sliding_words

_MOST_POINTS = 16_384
_DETAIL_SAMPLES = 8


class Aspect(NamedTuple):
    """How windows are compared, and how many of the signal's periods each spans.

    `level` compares values as they are, `swing` without each window's mean, and `shape` also
    without its size, as HOT SAX was published. `detail` is the swing of a few samples, and
    `roughness` the level of the logarithm of the curvature.
    """

    name: Literal["level", "swing", "shape", "detail", "roughness"]
    periods: float


class Discord(NamedTuple):
    """A window, in samples of the series, and its distance from the most similar one before it."""

    start: int
    length: int
    distance: float
    word: int


@jit("float32[::1](float32[::1], int64)", fastmath=True)
def coarsen(series: NDArray[np.float32], stride: int) -> NDArray[np.float32]:
    """Average blocks of `stride` samples. The last block ends with the series."""
    out = np.empty(len(series) // stride, np.float32)
    skipped = len(series) % stride
    for block in range(len(out)):
        total = 0.0
        for value in series[skipped + block * stride : skipped + (block + 1) * stride]:
            total += value
        out[block] = total / stride
    return out


def newest_discord(
    series: NDArray[np.float32], aspect: Aspect, period: int, fresh: int, lag: int, spread: float
) -> Discord | None:
    """Find the oddest window that ends in the last `fresh` samples.

    It is compared with windows that do not overlap it and start at least `lag` samples earlier.
    `spread` is the channel's standard deviation.
    """
    length = _DETAIL_SAMPLES if aspect.name == "detail" else aspect.periods * period
    stride = max(1, round(length / (16 if aspect.name == "roughness" else 48)))
    window = WORD_LENGTH * max(2, round(length / stride / WORD_LENGTH))
    recent = series[-_MOST_POINTS * stride :]
    points = _roughness(recent, stride) if aspect.name == "roughness" else coarsen(recent, stride)
    words, means, deviations = sliding_words(points, window)
    # The first windows of all have too little before them to be judged.
    first = max(
        len(words) - -(-fresh // stride), min(len(words) // 2, 3 * period // stride + window)
    )
    if first >= len(words):
        return None

    offsets = np.zeros_like(means) if aspect.name in ("level", "roughness") else means
    if aspect.name == "shape":  # The floor keeps a quiet window's noise from becoming its shape.
        gains = (1 / np.hypot(deviations, np.float32(0.1 * spread))).astype(np.float32)
    else:
        gains = np.ones_like(means)
    apart = max(window, min(lag // stride, first // 2))
    start, distance = find_discord(points, words, offsets, gains, window, first, apart)
    if start < 0:
        return None
    start_sample = len(series) - (len(points) - start) * stride
    return Discord(start_sample, window * stride, distance, int(words[start]))


def _roughness(series: NDArray[np.float32], stride: int) -> NDArray[np.float32]:
    curvature = coarsen(np.abs(np.diff(series, 2)), stride)
    known = curvature[curvature > 0]
    floor = 0.3 * np.median(known) if len(known) else 1.0
    roughness: NDArray[np.float32] = np.log(curvature + floor, dtype=np.float32)
    return roughness
