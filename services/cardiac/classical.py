"""A beat detector and a fibrillation test that need no model, for when the network is away."""

from math import sqrt

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.dsp.ranks import push, quantile, recent_quantile

from .features import ECG_HZ
from .window import SEARCH_FROM, SEARCH_TO, Floats, range_and_mean

_REMEMBERED = 8
_SHAPES, _SHAPE_SAMPLES = 4, 41
_RACE_FROM, _RACE_TO = 150, 600
_WIDE_LAGS, _WIDE_REACH = (56, 171), 27
_TWINS_DIFFER, _KIN_DIFFER = 0.06, 0.25
"""Like waves differ by at most this share of their power. The ends of a run differ more."""
_LOPSIDED = 0.85
_AGE, _LAST_PEAK, _INTERVAL, _WAS_SURE, _PEAKS, _SHAPE = 0, 1, 2, 3, 4, 4 + _REMEMBERED


def new_classical_memory() -> NDArray[np.float64]:
    """Samples since the last beat, its energy, the usual interval, recent energies and shapes."""
    return np.zeros(_SHAPE + _SHAPES * _SHAPE_SAMPLES)


@jit("float64[::1](float64[::1], int64)")
def _moving_mean(values: NDArray[np.float64], reach: int) -> NDArray[np.float64]:
    """A centred mean, which repeats the values at both ends."""
    means, last = np.empty(len(values)), len(values) - 1
    total = values[0] * (reach + 1)
    for at in range(reach):
        total += values[at]
    for at in range(len(values)):
        total += values[min(at + reach, last)] - values[max(at - reach - 1, 0)]
        means[at] = total / (2 * reach + 1)
    return means


@jit("float64[::1](float32[::1], int64, int64)")
def _band(ecg_mv: Floats, fine: int, coarse: int) -> NDArray[np.float64]:
    """What is left after means over 15 ms and the reach `fine`, less one over `coarse`."""
    band = np.empty(len(ecg_mv))
    for at in range(len(band)):
        band[at] = ecg_mv[at] - ecg_mv[0]
    band = _moving_mean(_moving_mean(band, 1), fine)
    slow = _moving_mean(band, coarse)
    for at in range(len(band)):
        band[at] -= slow[at]
    return band


@jit()
def _energy(ecg_mv: Floats) -> NDArray[np.float64]:
    """The root mean square over 85 ms of the band from about 8 to 25 Hz."""
    energy = _band(ecg_mv, 2, 7)
    for at in range(len(energy)):
        energy[at] *= energy[at]
    energy = _moving_mean(energy, 8)
    for at in range(len(energy)):
        energy[at] = sqrt(max(energy[at], 0.0))
    return energy


@jit()
def _shape(ecg_mv: Floats, at: int) -> NDArray[np.float64]:
    """The slopes around a sample, scaled to unit length."""
    first = at - _SHAPE_SAMPLES // 2
    slopes, squares = np.empty(_SHAPE_SAMPLES), 1e-60
    for index in range(_SHAPE_SAMPLES):
        slopes[index] = ecg_mv[first + index + 3] - ecg_mv[first + index - 3]
        squares += slopes[index] * slopes[index]
    for index in range(_SHAPE_SAMPLES):
        slopes[index] /= sqrt(squares)
    return slopes


@jit()
def _likeness(ecg_mv: Floats, at: int, shapes: NDArray[np.float64]) -> float:
    """The best correlation of the wave near a sample with one of `shapes`."""
    best = 0.0
    for near in range(at - 7, at + 8):
        shape = _shape(ecg_mv, near)
        for first in range(0, len(shapes), _SHAPE_SAMPLES):
            total = 0.0
            for index in range(_SHAPE_SAMPLES):
                total += shape[index] * shapes[first + index]
            best = max(best, total)
    return best


@jit()
def _main_wave(ecg_mv: Floats) -> tuple[float, float]:
    """The window's mean frequency, and the share of it that is not one wave of that frequency.

    The leakage test of Kuo and Dillman (1978): such a wave cancels when it is added to itself half
    a period later.
    """
    wave, size, travel, leak = _band(ecg_mv, 3, 50), 0.0, 0.0, 0.0
    for at in range(1, len(wave)):
        size, travel = size + abs(wave[at]), travel + abs(wave[at] - wave[at - 1])
    if travel < 1e-6:
        return 0.0, 1.0
    half = min(int(np.pi * size / travel + 0.5), ECG_HZ)
    for at in range(half, len(wave)):
        leak += abs(wave[at] + wave[at - half])
    return ECG_HZ / (2 * half), leak / (2 * size)


@jit("float64[:, ::1](float32[::1], float64[::1])")
def classical_beats(ecg_mv: Floats, memory: NDArray[np.float64]) -> NDArray[np.float64]:
    """Give the (sample, confidence) of each beat in a window's search range.

    After Pan and Tompkins (1985): peaks of band energy against an adaptive threshold, with a test
    for T waves. Instead of searching back, the threshold falls once a beat is due. A peak must also
    stand out from its surroundings, which those of noise do not. It is certain
    if it stands out far, or looks like a recent beat.
    """
    energy, peaks, shapes = _energy(ecg_mv), memory[_PEAKS:_SHAPE], memory[_SHAPE:]
    found, count = np.empty((8, 2)), 0
    is_sine, around = _main_wave(ecg_mv)[1] < 0.12, np.empty(80)
    for at in range(SEARCH_FROM, SEARCH_TO):
        memory[_AGE] += 1
        peak = energy[at]
        if is_sine or peak <= energy[at - 1] or peak < energy[at + 1] or peak < 1e-9:
            continue
        if peak <= energy[at - 40 : at].max() or peak < energy[at : at + 41].max():
            continue
        age_s, usual = memory[_AGE] / ECG_HZ, recent_quantile(peaks, 0.49)
        level = energy[at - ECG_HZ :].max()
        if usual and age_s < 3:
            level = min(level, usual)
        is_due = peaks[-3] > 0 and memory[_AGE] > 0.85 * memory[_INTERVAL]
        is_t_wave = age_s < 0.4 and peak < 0.45 * min(memory[_LAST_PEAK], 1.5 * level)
        is_p_wave = peak < 0.5 * min(energy[at : at + 70].max(), level)
        if is_t_wave or is_p_wave or peak < (0.25 if is_due else 0.36) * level:
            continue
        for index in range(len(around)):
            around[index] = energy[at - 160 + 4 * index]
        contrast, is_faint = peak / (quantile(around, 0.25) + 1e-12), peak < 0.25 * usual
        range_mv = range_and_mean(ecg_mv, at - 50, at + 50)[0]
        if contrast < (8 if is_faint else 1.8) or peak < 0.015 * range_mv:
            continue
        likeness = _likeness(ecg_mv, at, shapes)
        if is_faint and likeness < 0.8:
            continue
        for slope in _shape(ecg_mv, at):
            push(shapes, slope)
        if likeness < 0.85 and contrast < 3:
            continue
        is_sure = likeness > 0.93 or contrast > 25 or (likeness > 0.8 and contrast > 12)
        is_odd_beat = contrast > 8 and peak > 0.5 * level and memory[_WAS_SURE] > 0
        found[count, 0], found[count, 1] = at, 0.9 if is_sure or is_odd_beat else 0.01
        memory[_WAS_SURE] = is_sure
        count += 1
        memory[_INTERVAL] += 0.25 * (min(memory[_AGE], 3 * ECG_HZ) - memory[_INTERVAL])
        memory[_AGE], memory[_LAST_PEAK] = 0, peak
        push(peaks, peak)
    return found[:count]


@jit("boolean(float32[::1])")
def looks_like_fibrillation(ecg_mv: Floats) -> bool:
    """Whether the window is close to one wave of 2.5 to 9 Hz."""
    wave_hz, leakage = _main_wave(ecg_mv)
    return 2.5 <= wave_hz <= 9.1 and leakage < 0.5


@jit("int64[::1](float32[::1])")
def racing_beats(ecg_mv: Floats) -> NDArray[np.int64]:
    """The sample of each beat in a window, if all are narrow, alike and even, at 215 to 330 bpm.

    The network has learnt no rate above 230, and counts such a rhythm by halves or not at all.
    """
    energy, peaks, count = _energy(ecg_mv), np.empty(32, np.int64), 0
    least = 0.4 * energy[_RACE_FROM:_RACE_TO].max()
    for at in range(_RACE_FROM, _RACE_TO):
        is_top = energy[at] > least and energy[at - 1] < energy[at] >= energy[at + 1]
        if is_top and energy[at - 28 : at].max() < energy[at] >= energy[at : at + 29].max():
            peaks[count] = at
            count += 1
    interval = (peaks[count - 1] - peaks[0]) / (count - 1) if count > 1 else 0.0
    if not 36 <= interval <= 56 or (count + 1.5) * interval < _RACE_TO - _RACE_FROM:
        return peaks[:0]
    for index in range(1, count):
        before, at = peaks[index - 1], peaks[index]
        is_apart = energy[before:at].min() < 0.4 * energy[at]
        is_alike = _likeness(ecg_mv, at, _shape(ecg_mv, before)) > 0.8
        if abs(at - before - interval) > 0.2 * interval or not (is_apart and is_alike):
            return peaks[:0]
    return peaks[:count]


@jit("int64(float64[::1], int64, int64, float64)")
def _twin(wave: NDArray[np.float64], at: int, direction: int, least: float) -> int:
    """The sample of the next wave in a direction that is just like the one at `at`, or 0."""
    best = 0
    for lag in range(_WIDE_LAGS[0], _WIDE_LAGS[1]):
        other = at + direction * lag
        if not _WIDE_REACH <= other < len(wave) - _WIDE_REACH or (
            best and lag > abs(best - at) + 8
        ):
            break
        apart, size = 0.0, 1e-60
        for offset in range(-_WIDE_REACH, _WIDE_REACH, 3):
            apart += (wave[at + offset] - wave[other + offset]) ** 2
            size += wave[at + offset] ** 2
        if apart / size < least:
            best, least = other, apart / size
    return best


@jit("int64[::1](float32[::1], float64, float64[::1])")
def wide_beats(ecg_mv: Floats, least_mv: float, known: NDArray[np.float64]) -> NDArray[np.int64]:
    """The search range's waves that are one of three like ones in a row, at 70 to 215 bpm.

    The network takes smooth wide waves for artefacts, or for a flutter without beats. A sine is no
    such wave: it swings as far one way as the other. The waves of `known` beats are left alone.
    """
    peaks, count, is_free = np.empty(8, np.int64), 0, np.ones(len(ecg_mv), np.bool_)
    for beat in known:
        is_free[max(0, int(beat) - 60) : max(0, int(beat) + 80)] = False
    low, high = np.inf, -np.inf
    for at in range(SEARCH_FROM - 20, SEARCH_TO + 20):
        if is_free[at]:
            low, high = min(low, ecg_mv[at]), max(high, ecg_mv[at])
    if high - low < least_mv:
        return peaks[:0]
    wave = _band(ecg_mv, 2, 50)
    for at in range(SEARCH_FROM, SEARCH_TO):
        size, sign = abs(wave[at]), np.sign(wave[at])
        if (
            not is_free[at]
            or size < least_mv
            or size <= abs(wave[at - 1])
            or size < abs(wave[at + 1])
        ):
            continue
        is_top = True
        for near in range(at - 50, at + 51):
            is_top &= sign * wave[near] <= size and -sign * wave[near] < _LOPSIDED * size
        if not is_top or (count and at - peaks[count - 1] < _WIDE_LAGS[0]):
            continue
        is_beat = False
        for direction in (-1, 1):
            kin = _twin(wave, at, direction, _KIN_DIFFER)
            is_beat |= kin > 0 and _twin(wave, kin, direction, _TWINS_DIFFER) > 0
        if is_beat:
            peaks[count] = at
            count += 1
    return peaks[:count]
