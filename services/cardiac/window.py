"""Measurements on the last four seconds of ECG, in which each second's work is done.

The first second is history, the second one is being reported, and two more are look-ahead.
Beats are searched a little later than the reported second, so that none is still to come when
the filters' delay is taken out of their times.
"""

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.dsp.ranks import quantile

from .features import ECG_HZ

WINDOW_S = 4
LOOK_AHEAD_S = 2
SEARCH_FROM = 245
SEARCH_TO = 445
CLIPPED = 1
MISSING = 2
"""Why a sample is blind."""
_SETTLING = 10
"""For this many samples after a gap, the filters upstream still ring."""
_CLEAR_OF_NOISE = 10.0
_SHARP = 0.62
"""The slope of a narrow QRS complex is over this share of its height, and a P wave's under it."""

Floats = NDArray[np.float32]
Flags = NDArray[np.uint8]


class Window(msgspec.Struct, frozen=True, gc=False):
    """Four seconds of ECG, without a pacemaker's spikes."""

    ecg_mv: Floats
    blind: Flags
    time_s: int
    """The end of the reported second."""
    start_s: float
    """When the first sample happened in the body."""
    spikes: NDArray[np.float64]
    """The sample and height of each."""
    has_gap: bool


@jit("void(float32[::1], uint8[::1], float32[::1], float32)")
def append_without_gaps(ecg_mv: Floats, blind: Flags, new_mv: Floats, sign: float) -> None:
    """Fill the end of `ecg_mv`. A missing sample repeats the one before it, and is marked so."""
    first = len(ecg_mv) - len(new_mv)
    for at in range(first, len(ecg_mv)):
        ecg_mv[at] = sign * new_mv[at - first]
        if not np.isfinite(ecg_mv[at]):
            ecg_mv[at] = ecg_mv[at - 1]
            blind[at] = MISSING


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
    low = ecg_mv[first]
    high = ecg_mv[first]
    total = 0.0
    for at in range(first, end):
        low = min(low, ecg_mv[at])
        high = max(high, ecg_mv[at])
        total = total + ecg_mv[at]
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
    up = max(wave[highest], 1e-12)
    down = max(-wave[lowest], 1e-12)
    if polarity == 0:
        polarity = 1 if up >= down else -1
    top = highest if up * 2.0**polarity > down else lowest
    position = float(at - reach + top)
    if 0 < top < 2 * reach:
        before = wave[top] - wave[top - 1]
        after = wave[top] - wave[top + 1]
        position += 0.5 * (before - after) / (before + after)
    return position, (up - down) / (up + down)


@jit()
def _is_whole(blind: Flags, first: int, end: int) -> bool:
    for at in range(first, end):  # noqa: SIM110 - Numba compiles no generator here
        if blind[at] == MISSING:
            return False
    return True


@jit("float64(float32[::1], uint8[::1], int64)")
def seen_slope(ecg_mv: Floats, blind: Flags, at: int) -> float:
    """The steepest slope of the wave at a sample, without the step at which a gap ends."""
    steepest = 0.0
    for near in range(at - 14, at + 15):
        if _is_whole(blind, near - 4, near + 4):
            steepest = max(steepest, _slope(ecg_mv, near))
    return steepest


@jit("float64(float32[::1], uint8[::1])")
def median_slope(ecg_mv: Floats, blind: Flags) -> float:
    """The median slope of the samples that arrived, which is that of the noise between beats."""
    slopes = np.empty(len(ecg_mv) // 3)
    count = 0
    for at in range(4, len(ecg_mv) - 4, 3):
        if _is_whole(blind, at - 4, at + 4):
            slopes[count] = _slope(ecg_mv, at)
            count += 1
    return quantile(slopes[:count], 0.5) if count else 0.0


@jit("int64(float32[::1], uint8[::1])")
def count_sharp_waves(ecg_mv: Floats, blind: Flags) -> int:
    """The waves, however small, that stand far above the noise and are too sharp for P waves."""
    least_mv = _CLEAR_OF_NOISE * median_slope(ecg_mv, blind)
    count = 0
    at = 24
    while at < len(ecg_mv) - 40:
        if _slope(ecg_mv, at) > least_mv > 0 and _is_whole(blind, at - 20, at + 30):
            height_mv = range_and_mean(ecg_mv, at - 14, at + 24)[0]
            count += seen_slope(ecg_mv, blind, at + 6) > _SHARP * height_mv
            at += 50
        at += 1
    return count


@jit("float64(float32[::1], uint8[::1], float64[::1])")
def tallest_hump(ecg_mv: Floats, blind: Flags, beats: NDArray[np.float64]) -> float:
    """The height of a P or T wave in the reported second that belongs to none of the `beats`."""
    tallest = 0.0
    for at in range(ECG_HZ, 2 * ECG_HZ):
        explained = False
        for beat in beats:
            explained |= -0.35 * ECG_HZ < at - beat < 0.55 * ECG_HZ
        if not explained and _is_whole(blind, at - 14, at + 14):
            sides = ecg_mv[at - 14 : at - 8].mean() + ecg_mv[at + 8 : at + 14].mean()
            tallest = max(tallest, abs(ecg_mv[at - 4 : at + 4].mean() - sides / 2))
    return tallest


@jit("UniTuple(float64, 5)(float32[::1], uint8[::1], float64[::1])")
def survey_second(
    ecg_mv: Floats, blind: Flags, beats: NDArray[np.float64]
) -> tuple[float, float, float, float, float]:
    """Describe what arrived of the reported second, given the samples of the beats near it.

    Gives the steepest slope that no beat explains, the range and the mean of the signal, the
    clipped time, and the longest clipped stretch that reaches into the second.
    """
    unexplained = 0.0
    run = 0
    longest = 0
    clipped = 0
    low = np.inf
    high = -np.inf
    total = 0.0
    seen = 0
    has_gap = not _is_whole(blind, ECG_HZ - _SETTLING, 2 * ECG_HZ + 4)
    for at in range(2 * ECG_HZ):
        run = run + 1 if blind[at] == CLIPPED else 0
        if at >= ECG_HZ and blind[at] != MISSING:
            longest = max(longest, run)
            clipped = clipped + (run > 0)
            low = min(low, ecg_mv[at])
            high = max(high, ecg_mv[at])
            total = total + ecg_mv[at]
            seen = seen + 1
            explained = has_gap and not _is_whole(blind, at - _SETTLING, at + 4)
            for beat in beats:
                explained |= -0.12 * ECG_HZ < at - beat < 0.45 * ECG_HZ
            if not explained:
                unexplained = max(unexplained, _slope(ecg_mv, at))
    if seen == 0:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    return unexplained, high - low, total / seen, clipped / ECG_HZ, longest / ECG_HZ
