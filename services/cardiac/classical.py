"""A beat detector and a fibrillation test that need no model, for when the network is away."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .features import ECG_HZ
from .window import SEARCH_FROM, SEARCH_TO, Floats

_REMEMBERED = 8
_SHAPES, _SHAPE_SAMPLES = 4, 41
_AGE, _LAST_PEAK, _INTERVAL, _WAS_SURE, _PEAKS, _SHAPE = 0, 1, 2, 3, 4, 4 + _REMEMBERED


def new_classical_memory() -> NDArray[np.float64]:
    """Samples since the last beat, its energy, the usual interval, recent energies and shapes."""
    return np.zeros(_SHAPE + _SHAPES * _SHAPE_SAMPLES)


@jit()
def _moving_mean(values: NDArray[np.float64], reach: int) -> NDArray[np.float64]:
    """A centred mean, which repeats the values at both ends."""
    means, last = np.empty(len(values)), len(values) - 1
    total = values[0] * (reach + 1) + values[:reach].sum()
    for at in range(len(values)):
        total += values[min(at + reach, last)] - values[max(at - reach - 1, 0)]
        means[at] = total / (2 * reach + 1)
    return means


@jit()
def _energy(ecg_mv: Floats) -> NDArray[np.float64]:
    """The root mean square over 85 ms of the band from about 8 to 25 Hz."""
    smooth = _moving_mean(_moving_mean(ecg_mv.astype(np.float64) - ecg_mv[0], 1), 2)
    band = smooth - _moving_mean(smooth, 7)
    return np.sqrt(np.maximum(_moving_mean(band * band, 8), 0))


@jit()
def _shape(ecg_mv: Floats, at: int) -> NDArray[np.float64]:
    """The slopes around a sample, scaled to unit length."""
    first = at - _SHAPE_SAMPLES // 2
    slopes = ecg_mv[first + 3 :][:_SHAPE_SAMPLES] - ecg_mv[first - 3 :][:_SHAPE_SAMPLES]
    return slopes.astype(np.float64) / (np.sqrt((slopes * slopes).sum()) + 1e-30)  # type: ignore[no-any-return]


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


@jit("float64[:, ::1](float32[::1], float64[::1])")
def classical_beats(ecg_mv: Floats, memory: NDArray[np.float64]) -> NDArray[np.float64]:
    """Give the (sample, confidence) of each beat in a window's search range.

    After Pan and Tompkins (1985): peaks of band energy against an adaptive threshold, with a test
    for T waves. Instead of searching back, the threshold falls once a beat is due. A peak must also
    stand out from its surroundings, which those of noise and of a sine wave do not. It is certain
    if it stands out far, or looks like a recent beat.
    """
    energy, peaks, shapes = _energy(ecg_mv), memory[_PEAKS:_SHAPE], memory[_SHAPE:]
    found, count = np.empty((8, 2)), 0
    for at in range(SEARCH_FROM, SEARCH_TO):
        memory[_AGE] += 1
        peak = energy[at]
        if peak <= energy[at - 1] or peak < energy[at + 1] or peak < 1e-9:
            continue
        if peak <= energy[at - 40 : at].max() or peak < energy[at : at + 41].max():
            continue
        age_s, known = memory[_AGE] / ECG_HZ, peaks[peaks > 0]
        level = energy[at - ECG_HZ :].max()
        if len(known) and age_s < 3:
            level = min(level, np.median(known))
        is_due = len(known) > 2 and memory[_AGE] > 0.85 * memory[_INTERVAL]
        is_t_wave = age_s < 0.4 and peak < 0.45 * min(memory[_LAST_PEAK], 1.5 * level)
        is_p_wave = peak < 0.5 * min(energy[at : at + 70].max(), level)
        if is_t_wave or is_p_wave or peak < (0.25 if is_due else 0.36) * level:
            continue
        around = np.sort(energy[at - 160 : at + 160 : 4])
        contrast = peak / (around[len(around) // 4] + 1e-12)
        is_faint = len(known) > 0 and peak < 0.25 * np.median(known)
        if contrast < (8 if is_faint else 1.8) or peak < 0.015 * np.ptp(ecg_mv[at - 50 : at + 50]):
            continue
        likeness = _likeness(ecg_mv, at, shapes)
        if is_faint and likeness < 0.8:
            continue
        shapes[:-_SHAPE_SAMPLES] = shapes[_SHAPE_SAMPLES:].copy()
        shapes[-_SHAPE_SAMPLES:] = _shape(ecg_mv, at)
        if likeness < 0.85 and contrast < 3:
            continue
        is_sure = likeness > 0.93 or contrast > 25 or (likeness > 0.8 and contrast > 12)
        is_odd_beat = contrast > 8 and peak > 0.5 * level and memory[_WAS_SURE] > 0
        found[count, 0], found[count, 1] = at, 0.9 if is_sure or is_odd_beat else 0.2
        memory[_WAS_SURE] = is_sure
        count += 1
        memory[_INTERVAL] += 0.25 * (min(memory[_AGE], 3 * ECG_HZ) - memory[_INTERVAL])
        memory[_AGE], memory[_LAST_PEAK] = 0, peak
        peaks[:-1] = peaks[1:].copy()
        peaks[-1] = peak
    return found[:count].copy()


@jit("boolean(float32[::1])")
def looks_like_fibrillation(ecg_mv: Floats) -> bool:
    """Whether the window is close to one wave of 2.5 to 9 Hz.

    The leakage test of Kuo and Dillman (1978): such a wave cancels when it is added to itself half
    a period later.
    """
    smooth = _moving_mean(ecg_mv.astype(np.float64) - ecg_mv[0], 3)
    wave = smooth - _moving_mean(smooth, 50)
    size, travel = np.abs(wave).sum(), np.abs(np.diff(wave)).sum()
    if travel < 1e-6:
        return False
    half = int(np.pi * size / travel + 0.5)
    if not ECG_HZ / 18 <= half <= ECG_HZ / 5:
        return False
    return bool(np.abs(wave[half:] + wave[:-half]).sum() < 0.5 * 2 * size)
