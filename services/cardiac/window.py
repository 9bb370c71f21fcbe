"""Measurements on the last four seconds of ECG, in which each second's work is done.

The first second is history, the second one is being reported, and two more are look-ahead.
Beats are searched a little later than the reported second, so that none is still to come when
the filters' delay is taken out of their times.
"""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.dsp.ranks import quantile

from .features import ECG_HZ

WINDOW_S = 4
LOOK_AHEAD_S = 2
SEARCH_FROM, SEARCH_TO = 245, 445

Floats = NDArray[np.float32]
Flags = NDArray[np.uint8]


@jit("void(float32[::1], uint8[::1], float32[::1], float32)")
def append_without_gaps(ecg_mv: Floats, blind: Flags, new_mv: Floats, sign: float) -> None:
    """Fill the end of `ecg_mv`. A missing sample repeats the one before it, and is marked blind."""
    first = len(ecg_mv) - len(new_mv)
    for at in range(first, len(ecg_mv)):
        ecg_mv[at] = sign * new_mv[at - first]
        if not np.isfinite(ecg_mv[at]):
            ecg_mv[at], blind[at] = ecg_mv[at - 1], 1


@jit()
def _slope(ecg_mv: Floats, at: int) -> float:
    """The change over 20 ms, of means over 20 ms: large in a QRS complex, small in P and T."""
    total = 0.0
    for offset in range(4):
        total += ecg_mv[at + offset] - ecg_mv[at - 1 - offset]
    return abs(total) / 4


@jit("UniTuple(float64, 2)(float32[::1], int64, int64)")
def range_and_mean(ecg_mv: Floats, first: int, end: int) -> tuple[float, float]:
    """Of the samples from `first` up to `end`."""
    low, high, total = ecg_mv[first], ecg_mv[first], 0.0
    for at in range(first, end):
        low, high, total = min(low, ecg_mv[at]), max(high, ecg_mv[at]), total + ecg_mv[at]
    return high - low, total / (end - first)


@jit("UniTuple(float64, 4)(float32[::1], int64)")
def complex_shape(ecg_mv: Floats, at: int) -> tuple[float, float, float, float]:
    """The steepest slope and the height of the wave at a sample, its mean and the baseline."""
    steepest = 0.0
    for near in range(at - 14, at + 15):
        steepest = max(steepest, _slope(ecg_mv, near))
    height_mv, mean_mv = range_and_mean(ecg_mv, at - 16, at + 17)
    around = np.empty(21)
    for index in range(len(around)):
        around[index] = ecg_mv[at - 80 + 8 * index]
    return steepest, height_mv, mean_mv, quantile(around, 0.5)


@jit("UniTuple(float64, 2)(float32[::1], int64, float64)")
def peak_position(ecg_mv: Floats, at: int, polarity: float) -> tuple[float, float]:
    """Find the peak near a sample, between samples. Also give how far the wave leans upward.

    The peak is the one of the usual `polarity` unless the other is far larger. Otherwise the time
    of a complex with equal R and S waves would jump between them, and pass for variability.
    """
    reach = 13
    wave = np.empty(2 * reach + 1)
    highest = lowest = 0
    for index in range(len(wave)):
        x = ecg_mv[at - reach + index - 2 :]
        smooth = (1.0 * x[0] + 3.0 * x[1] + 4.0 * x[2] + 3.0 * x[3] + x[4]) / 12
        first = at - reach + index - 16
        wave[index] = smooth - range_and_mean(ecg_mv, first, first + 33)[1]
        highest = index if wave[index] > wave[highest] else highest
        lowest = index if wave[index] < wave[lowest] else lowest
    up, down = max(wave[highest], 1e-12), max(-wave[lowest], 1e-12)
    if polarity == 0:
        polarity = 1 if up >= down else -1
    top = highest if up * 2.0**polarity > down else lowest
    position = float(at - reach + top)
    if 0 < top < 2 * reach:
        before, after = wave[top] - wave[top - 1], wave[top] - wave[top + 1]
        position += 0.5 * (before - after) / (before + after)
    return position, (up - down) / (up + down)


@jit("UniTuple(float64, 5)(float32[::1], uint8[::1], float64[::1])")
def survey_second(
    ecg_mv: Floats, blind: Flags, beats: NDArray[np.float64]
) -> tuple[float, float, float, float, float]:
    """Describe the reported second, given the samples at which it and its neighbours have beats.

    Gives the steepest slope that no beat explains, the range and the mean of the signal, the blind
    time, and the longest blind stretch that reaches into the second.
    """
    unexplained, run, longest, unseen = 0.0, 0, 0, 0
    for at in range(2 * ECG_HZ):
        run = run + 1 if blind[at] else 0
        if at >= ECG_HZ:
            longest, unseen = max(longest, run), unseen + (run > 0)
            explained = False
            for beat in beats:
                explained |= -0.12 * ECG_HZ < at - beat < 0.45 * ECG_HZ
            if not explained:
                unexplained = max(unexplained, _slope(ecg_mv, at))
    spread, mean = range_and_mean(ecg_mv, ECG_HZ, 2 * ECG_HZ)
    return unexplained, spread, mean, unseen / ECG_HZ, longest / ECG_HZ
