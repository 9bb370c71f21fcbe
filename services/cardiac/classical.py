"""A beat detector and a fibrillation test that need no model, for when the network is away."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .features import ECG_HZ
from .window import SEARCH_FROM, SEARCH_TO, Floats

_REMEMBERED = 8
_AGE, _LAST_PEAK, _INTERVAL, _PEAKS = 0, 1, 2, 3


def new_classical_memory() -> NDArray[np.float64]:
    """Samples since the last beat, its energy, the usual interval and recent beats' energies."""
    return np.zeros(_PEAKS + _REMEMBERED)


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


@jit("float64[:, ::1](float32[::1], float64[::1])")
def classical_beats(ecg_mv: Floats, memory: NDArray[np.float64]) -> NDArray[np.float64]:
    """Give the (sample, confidence) of each beat in a window's search range.

    After Pan and Tompkins (1985): peaks of band energy against an adaptive threshold, with a test
    for T waves. Instead of searching back, the threshold falls once a beat is due. A peak must also
    stand out from its surroundings, which those of noise and of a sine wave do not.
    """
    energy, peaks = _energy(ecg_mv), memory[_PEAKS:]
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
        if contrast < 3:
            continue
        found[count, 0], found[count, 1] = at, min(1.0, 0.3 + contrast / 20)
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
