"""Systolic peaks by two event-related moving averages (Elgendi et al., PLoS ONE, 2013).

Departures: the zero-phase filter runs backwards over only the last few seconds, so that it needs
2 s of the future; the offset follows those seconds and not the whole recording; and a block may be
80 ms wide and not 111 ms, since a systolic wave at 200 bpm is narrower than that.
"""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .filtering import MEMORY, band_pass, filter_sample

RATE_HZ = 100
SECTIONS = band_pass(0.5, 8.0, RATE_HZ)
_PEAK_HALF_WIDTH = round(0.111 * RATE_HZ) // 2
_BEAT_HALF_WIDTH = round(0.667 * RATE_HZ) // 2
_MIN_BLOCK = round(0.08 * RATE_HZ)
_OFFSET = 0.02


@jit("float64[::1](float64[::1])")
def undo_phase(forward: NDArray[np.float64]) -> NDArray[np.float64]:
    """Filter backwards what `SECTIONS` has filtered forwards."""
    memory = np.zeros(MEMORY)
    wave = np.empty(len(forward))
    sections = SECTIONS.copy()
    for index in range(len(forward) - 1, -1, -1):
        wave[index] = filter_sample(sections, memory, forward[index])
    return wave


@jit("int64[::1](float64[::1])")
def systolic_peaks(wave: NDArray[np.float64]) -> NDArray[np.int64]:
    """Give the peaks of a band-passed wave, except in its first and last third of a second."""
    energy = np.zeros(len(wave) + 1)
    for index in range(len(wave)):
        energy[index + 1] = energy[index] + max(wave[index], 0.0) ** 2
    offset = _OFFSET * energy[-1] / len(wave)
    peaks = np.empty(len(wave) // _MIN_BLOCK, np.int64)
    count = 0
    width = 0
    for index in range(_BEAT_HALF_WIDTH, len(wave) - _BEAT_HALF_WIDTH):
        peak = energy[index + _PEAK_HALF_WIDTH + 1] - energy[index - _PEAK_HALF_WIDTH]
        beat = energy[index + _BEAT_HALF_WIDTH + 1] - energy[index - _BEAT_HALF_WIDTH]
        if peak / (2 * _PEAK_HALF_WIDTH + 1) > beat / (2 * _BEAT_HALF_WIDTH + 1) + offset:
            width += 1
            continue
        if width >= _MIN_BLOCK:
            peaks[count] = index - width + np.argmax(wave[index - width : index])
            count += 1
        width = 0
    return peaks[:count]
