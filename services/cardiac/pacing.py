"""Takes a pacemaker's spikes out of the ECG, so that only what the heart answers is a beat."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.dsp.ranks import quantile

from .features import ECG_HZ
from .window import Floats, range_and_mean

_RINGS_BEFORE = 28
_RINGS_AFTER = 50
"""Mains filters ring for so many samples around a spike."""
_STUMP = 6
_SHARPER = 2.2
"""A spike stands out from its neighbours by this many times the wave that smoothing leaves of it.
The narrowest QRS complex reaches about 1.4."""
_ABOVE_NOISE = 10.0
_LEAST_SHARE = 0.12
"""Of the window's range."""
_ANSWER = 36
"""The heart answers a spike within this many samples."""
_MOST = 24
_CALM = 0.35
"""The line before a spike moves by less than this share of it. That before the notch of a split
QRS complex moves by more."""
_REBOUND = 0.5
"""After 15 to 20 ms a spike's tail is less than this share of it. A sharp QRS complex swings as far
the other way."""
_FASTEST_PACE = 0.4 * ECG_HZ
"""No pacemaker keeps up a steady beat with fewer samples than this between its spikes."""


@jit()
def _median(ecg_mv: Floats, at: int) -> float:
    """Of the five samples around one."""
    a = ecg_mv[at - 2]
    b = ecg_mv[at - 1]
    d = ecg_mv[at + 1]
    e = ecg_mv[at + 2]
    low = max(min(a, b), min(d, e))
    high = min(max(a, b), max(d, e))
    return float(max(min(low, high), min(max(low, high), ecg_mv[at])))


@jit()
def _body(ecg_mv: Floats, at: int) -> float:
    """The signal without spikes, and without ringing at 50 or 60 Hz."""
    total = 0.0
    for offset in range(-3, 4):
        total += _median(ecg_mv, at + offset) * min(4 - abs(offset), 3.4)
    return total / 15.4


@jit()
def _sharpness(ecg_mv: Floats, at: int) -> float:
    return float(abs(ecg_mv[at] - (ecg_mv[at - 2] + ecg_mv[at + 2]) / 2))


@jit()
def _is_in_a_qrs(ecg_mv: Floats, at: int, height_mv: float) -> bool:
    """Whether a sharp peak is one of several swings, and so no spike."""
    before_mv, line_mv = range_and_mean(ecg_mv, at - 9, at - 2)
    peak_mv = ecg_mv[at] - line_mv
    rebound = max((line_mv - ecg_mv[at + 3]) * peak_mv, (line_mv - ecg_mv[at + 4]) * peak_mv)
    return bool(before_mv > _CALM * height_mv or rebound > _REBOUND * peak_mv**2)


@jit()
def _outrun_a_pacemaker(spikes: NDArray[np.float64]) -> bool:
    """Whether four come fast and evenly, as very narrow beats do. Two chambers' spikes limp."""
    for first in range(len(spikes) - 3):
        a = spikes[first + 1, 0] - spikes[first, 0]
        b = spikes[first + 2, 0] - spikes[first + 1, 0]
        c = spikes[first + 3, 0] - spikes[first + 2, 0]
        if max(a, b, c) < min(_FASTEST_PACE, 1.5 * min(a, b, c)):
            return True
    return False


@jit("Tuple((float32[::1], float64[:, ::1]))(float32[::1])")
def without_spikes(ecg_mv: Floats) -> tuple[Floats, NDArray[np.float64]]:
    """Give a window smoothed around its spikes, and the (sample, height) of each."""
    spikes = np.empty((_MOST, 2))
    count = 0
    cleaned = ecg_mv
    least_mv = _LEAST_SHARE * range_and_mean(ecg_mv, 0, len(ecg_mv))[0]
    noise_mv = -1.0
    for at in range(12, len(ecg_mv) - 12):
        height_mv = _sharpness(ecg_mv, at)
        if height_mv <= least_mv or count == _MOST:
            continue
        is_peak = True
        low = np.inf
        high = -np.inf
        for near in range(at - 8, at + 9):
            is_peak &= _sharpness(ecg_mv, near) <= height_mv
        if not is_peak or _is_in_a_qrs(ecg_mv, at, height_mv):
            continue
        for near in range(at - 6, at + 3, 2):
            body_mv = _body(ecg_mv, near)
            low = min(low, body_mv)
            high = max(high, body_mv)
        if height_mv < _SHARPER * (high - low):
            continue
        if noise_mv < 0:
            some = np.empty(len(ecg_mv) // 13 - 1)
            for index in range(len(some)):
                some[index] = _sharpness(ecg_mv, 6 + 13 * index)
            noise_mv = quantile(some, 0.5)
        if height_mv < _ABOVE_NOISE * noise_mv:
            continue
        cleaned = cleaned if count else ecg_mv.copy()
        for near in range(max(5, at - _RINGS_BEFORE), min(len(ecg_mv) - 5, at + _RINGS_AFTER)):
            cleaned[near] = _body(ecg_mv, near)
        for near in range(
            at - _STUMP + 1, at + _STUMP
        ):  # Smoothing leaves a stump of a wide spike.
            share = (near - at + _STUMP) / (2 * _STUMP)
            cleaned[near] = (1 - share) * cleaned[at - _STUMP] + share * cleaned[at + _STUMP]
        if count and at - spikes[count - 1, 0] < _RINGS_AFTER:
            if height_mv < spikes[count - 1, 1] / 2:
                continue
            count -= spikes[count - 1, 1] < height_mv / 2
        spikes[count, 0] = at
        spikes[count, 1] = height_mv
        count += 1
    if _outrun_a_pacemaker(spikes[:count]):
        return ecg_mv, spikes[:0]
    return cleaned, spikes[:count]


@jit("boolean(float32[::1])")
def has_new_spike(ecg_mv: Floats) -> bool:
    """Whether the part of a window that was not searched a second ago has one."""
    return len(without_spikes(ecg_mv[-ECG_HZ - 30 :])[1]) > 0


def spike_before(spikes: NDArray[np.float64], at: int) -> tuple[int, float]:
    """The sample and height of the last spike that may have started the wave at a sample, or 0s."""
    near = [(int(a), height_mv) for a, height_mv in spikes.tolist() if -10 <= at - a <= _ANSWER]
    return near[-1] if near else (0, 0.0)


def answer_to(cleaned_mv: Floats, spike: int) -> tuple[int, float]:
    """The sample at which the wave after a spike is largest, and its height."""
    wave_mv = cleaned_mv[spike - 8 : spike + _ANSWER]
    return spike - 8 + int(np.abs(wave_mv - wave_mv[0]).argmax()), float(np.ptp(wave_mv))
