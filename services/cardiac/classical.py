"""A beat detector and a fibrillation test that need no model, for when the network is away."""

from math import sqrt

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.dsp.ranks import push, quantile, recent_quantile

from .features import ECG_HZ
from .window import SEARCH_FROM, SEARCH_TO, Floats, range_and_mean

# Lengths without a unit are in samples, of 5 ms each. "Energy" is that of the QRS band, `_energy`.

LIKELY = 0.3
"""A beat of the network with this confidence is not searched for again."""
_REMEMBERED = 8
"""The usual energy of a beat is the median of this many."""
_SHAPES = 4
"""A wave is compared with this many recent ones."""
_SHAPE_SAMPLES = 41
"""0.2 s, which holds a wide QRS."""

# Where each thing lies in the detector's memory.
_AGE = 0
_LAST_PEAK = 1
_INTERVAL = 2
_WAS_SURE = 3
_PEAKS = 4
_SHAPE = _PEAKS + _REMEMBERED

# Which peaks of energy are beats. The level is the usual energy, or the highest nearby if lower.
_REFRACTORY = 40
"""A heart cannot beat twice within 0.2 s, so a beat is the highest peak that far to each side."""
_USUAL_FOR_S = 3
"""After so long without a beat the signal may have changed, so the usual energy is not trusted."""
_MIN_SHARE = 0.36
"""A beat has at least this share of the level."""
_MIN_DUE_SHARE = 0.25
"""Less is enough once a beat is due, so that a small one is found without searching back."""
_DUE_AFTER = 0.85
"""A beat is due after this share of the usual interval."""
_INTERVAL_GAIN = 0.25
"""The usual interval moves this far towards each new one, so one odd beat hardly changes it."""
_LONGEST_INTERVAL = 3 * ECG_HZ
"""A longer pause counts as only this long in the usual interval."""
_T_WAVE_S = 0.4
_T_WAVE_SHARE = 0.45
"""A peak within `_T_WAVE_S` of a beat, and below this share of it, is that beat's T wave."""
_MAX_LEVELS = 1.5
"""In that test a beat counts as at most this many levels, so an artefact hides no next beat."""
_P_WAVE_LEAD = 70
_P_WAVE_SHARE = 0.5
"""A peak below this share of one that follows within `_P_WAVE_LEAD` is that beat's P wave."""
_MIN_CONTRAST = 1.8
"""A QRS has this many times the energy of the quiet signal around it: its lower quartile."""
_FAINT_SHARE = 0.25
"""A peak below this share of the usual energy is faint."""
_MIN_FAINT_CONTRAST = 8
"""A faint peak needs more, and a familiar shape, because noise makes such peaks too."""
_CLEAR_CONTRAST = 3
"""Below this, only a peak that is `_ALIKE` is a beat."""
_MIN_SHARPNESS = 0.015
"""The least energy for each mV of a wave's height. A slow swing of the baseline has less."""
_SINE_LEAKAGE = 0.12
"""A window that leaks less is one smooth wave, as flutter is, and its crests are not beats."""

# Correlations of a wave with a recent beat.
_FAMILIAR = 0.8
_ALIKE = 0.85
_SAME = 0.93

# Which beats are certain, besides those of the `_SAME` shape.
_SURE_CONTRAST = 25
"""Enough whatever the shape."""
_SURE_FAMILIAR_CONTRAST = 12
"""Enough for a `_FAMILIAR` shape."""
_ODD_CONTRAST = 8
_ODD_SHARE = 0.5
"""Enough, together, just after a certain beat: an ectopic beat looks like none before it."""
_SURE = 0.9
_DOUBTFUL = 0.01
"""The two confidences that are given, on the scale of the network's."""

# Fibrillation.
_SLOWEST_FIBRILLATION_HZ = 2.5
_FASTEST_FIBRILLATION_HZ = 9.1
"""150 to 550 waves a minute. A half period of 11 samples is 9.09 Hz, and is to count."""
_FIBRILLATION_LEAKAGE = 0.5
"""Fibrillation is near enough to one wave to leak less. Separate beats leak more."""

# Racing beats.
_RACE_FROM = 150
_RACE_TO = 600
"""The part of the window that must be full of them."""
_SHORTEST_RACE_INTERVAL = 36
_LONGEST_RACE_INTERVAL = 56
"""330 and 215 bpm."""
_RACE_REFRACTORY = 28
"""Shorter than `_REFRACTORY`, because these beats may come closer than that."""
_RACE_SHARE = 0.4
"""Each has this share of the highest one's energy."""
_RACE_TROUGH = 0.4
"""Between narrow beats the energy falls below this share. In flutter it does not."""
_RACE_JITTER = 0.2
"""No interval differs from their mean by more than this share."""

# Wide beats.
_WIDE_LAGS = (56, 171)
"""Their intervals: 215 to 70 bpm."""
_WIDE_REACH = 27
"""Two waves are compared this far to each side of their tops."""
_TWINS_DIFFER = 0.06
_KIN_DIFFER = 0.25
"""Like waves differ by at most this share of their power. The ends of a run differ more."""
_LOPSIDED = 0.85
"""A beat swings less than this share as far the other way. A sine swings just as far."""
_KNOWN_BEFORE = 60
_KNOWN_AFTER = 80
"""How far a known beat's P and T waves reach. They are not to be taken for wide beats."""


def new_classical_memory() -> NDArray[np.float64]:
    """Samples since the last beat, its energy, the usual interval, recent energies and shapes."""
    return np.zeros(_SHAPE + _SHAPES * _SHAPE_SAMPLES)


@jit("float64[::1](float64[::1], int64)")
def _moving_mean(values: NDArray[np.float64], reach: int) -> NDArray[np.float64]:
    """A centred mean, which repeats the values at both ends."""
    means = np.empty(len(values))
    last = len(values) - 1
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
    slopes = np.empty(_SHAPE_SAMPLES)
    squares = 1e-60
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
    wave = _band(ecg_mv, 3, 50)
    size = 0.0
    travel = 0.0
    leak = 0.0
    for at in range(1, len(wave)):
        size = size + abs(wave[at])
        travel = travel + abs(wave[at] - wave[at - 1])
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
    energy = _energy(ecg_mv)
    peaks = memory[_PEAKS:_SHAPE]
    shapes = memory[_SHAPE:]
    found = np.empty((8, 2))
    count = 0
    is_sine = _main_wave(ecg_mv)[1] < _SINE_LEAKAGE
    around = np.empty(80)
    for at in range(SEARCH_FROM, SEARCH_TO):
        memory[_AGE] += 1
        peak = energy[at]
        if is_sine or peak <= energy[at - 1] or peak < energy[at + 1] or peak < 1e-9:
            continue
        if (
            peak <= energy[at - _REFRACTORY : at].max()
            or peak < energy[at : at + _REFRACTORY + 1].max()
        ):
            continue
        age_s = memory[_AGE] / ECG_HZ
        usual = recent_quantile(peaks, 0.49)
        level = energy[at - ECG_HZ :].max()
        if usual and age_s < _USUAL_FOR_S:
            level = min(level, usual)
        is_due = peaks[-3] > 0 and memory[_AGE] > _DUE_AFTER * memory[_INTERVAL]
        last_peak = min(memory[_LAST_PEAK], _MAX_LEVELS * level)
        is_t_wave = age_s < _T_WAVE_S and peak < _T_WAVE_SHARE * last_peak
        is_p_wave = peak < _P_WAVE_SHARE * min(energy[at : at + _P_WAVE_LEAD].max(), level)
        if is_t_wave or is_p_wave or peak < (_MIN_DUE_SHARE if is_due else _MIN_SHARE) * level:
            continue
        for index in range(len(around)):  # Every fourth sample, for 0.8 s to each side.
            around[index] = energy[at - 160 + 4 * index]
        contrast = peak / (quantile(around, 0.25) + 1e-12)
        is_faint = peak < _FAINT_SHARE * usual
        range_mv = range_and_mean(ecg_mv, at - 50, at + 50)[0]
        min_contrast = _MIN_FAINT_CONTRAST if is_faint else _MIN_CONTRAST
        if contrast < min_contrast or peak < _MIN_SHARPNESS * range_mv:
            continue
        likeness = _likeness(ecg_mv, at, shapes)
        if is_faint and likeness < _FAMILIAR:
            continue
        for slope in _shape(ecg_mv, at):
            push(shapes, slope)
        if likeness < _ALIKE and contrast < _CLEAR_CONTRAST:
            continue
        is_sure = (
            likeness > _SAME
            or contrast > _SURE_CONTRAST
            or (likeness > _FAMILIAR and contrast > _SURE_FAMILIAR_CONTRAST)
        )
        is_odd_beat = (
            contrast > _ODD_CONTRAST and peak > _ODD_SHARE * level and memory[_WAS_SURE] > 0
        )
        found[count, 0] = at
        found[count, 1] = _SURE if is_sure or is_odd_beat else _DOUBTFUL
        memory[_WAS_SURE] = is_sure
        count += 1
        interval = min(memory[_AGE], _LONGEST_INTERVAL)
        memory[_INTERVAL] += _INTERVAL_GAIN * (interval - memory[_INTERVAL])
        memory[_AGE] = 0
        memory[_LAST_PEAK] = peak
        push(peaks, peak)
    return found[:count]


@jit("boolean(float32[::1])")
def looks_like_fibrillation(ecg_mv: Floats) -> bool:
    """Whether the window is close to one wave of 2.5 to 9 Hz."""
    wave_hz, leakage = _main_wave(ecg_mv)
    is_in_band = _SLOWEST_FIBRILLATION_HZ <= wave_hz <= _FASTEST_FIBRILLATION_HZ
    return is_in_band and leakage < _FIBRILLATION_LEAKAGE


@jit("int64[::1](float32[::1])")
def racing_beats(ecg_mv: Floats) -> NDArray[np.int64]:
    """The sample of each beat in a window, if all are narrow, alike and even, at 215 to 330 bpm.

    The network has learnt no rate above 230, and counts such a rhythm by halves or not at all.
    """
    energy = _energy(ecg_mv)
    peaks = np.empty(32, np.int64)
    count = 0
    least = _RACE_SHARE * energy[_RACE_FROM:_RACE_TO].max()
    for at in range(_RACE_FROM, _RACE_TO):
        is_top = energy[at] > least and energy[at - 1] < energy[at] >= energy[at + 1]
        if (
            is_top
            and energy[at - _RACE_REFRACTORY : at].max()
            < energy[at]
            >= energy[at : at + _RACE_REFRACTORY + 1].max()
        ):
            peaks[count] = at
            count += 1
    interval = (peaks[count - 1] - peaks[0]) / (count - 1) if count > 1 else 0.0
    is_racing = _SHORTEST_RACE_INTERVAL <= interval <= _LONGEST_RACE_INTERVAL
    if not is_racing or (count + 1.5) * interval < _RACE_TO - _RACE_FROM:
        return peaks[:0]
    for index in range(1, count):
        before = peaks[index - 1]
        at = peaks[index]
        is_apart = energy[before:at].min() < _RACE_TROUGH * energy[at]
        is_alike = _likeness(ecg_mv, at, _shape(ecg_mv, before)) > _FAMILIAR
        if abs(at - before - interval) > _RACE_JITTER * interval or not (is_apart and is_alike):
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
        apart = 0.0
        size = 1e-60
        for offset in range(-_WIDE_REACH, _WIDE_REACH, 3):
            apart += (wave[at + offset] - wave[other + offset]) ** 2
            size += wave[at + offset] ** 2
        if apart / size < least:
            best = other
            least = apart / size
    return best


@jit("int64[::1](float32[::1], float64, float64[:, ::1], float64)")
def wide_beats(
    ecg_mv: Floats, least_mv: float, picked: NDArray[np.float64], last_at: float
) -> NDArray[np.int64]:
    """The search range's waves that are one of three like ones in a row, at 70 to 215 bpm.

    The network takes smooth wide waves for artefacts, or for a flutter without beats. A sine is no
    such wave: it swings as far one way as the other. The waves of the last beat, and of those
    that the network has `picked`, are left alone.
    """
    peaks = np.empty(8, np.int64)
    count = 0
    is_free = np.ones(len(ecg_mv), np.bool_)
    for row in range(len(picked) + 1):
        if row == len(picked) or picked[row, 1] >= LIKELY:
            beat = int(last_at if row == len(picked) else picked[row, 0])
            is_free[max(0, beat - _KNOWN_BEFORE) : max(0, beat + _KNOWN_AFTER)] = False
    low = np.inf
    high = -np.inf
    for at in range(SEARCH_FROM - 20, SEARCH_TO + 20):
        if is_free[at]:
            low = min(low, ecg_mv[at])
            high = max(high, ecg_mv[at])
    if high - low < least_mv:
        return peaks[:0]
    wave = _band(ecg_mv, 2, 50)
    for at in range(SEARCH_FROM, SEARCH_TO):
        size = abs(wave[at])
        sign = np.sign(wave[at])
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
            if kin and -sign * wave[(at + kin) // 2] < _LOPSIDED * size:  # Nor is a slow sine.
                is_beat |= _twin(wave, kin, direction, _TWINS_DIFFER) > 0
        if is_beat:
            peaks[count] = at
            count += 1
    return peaks[:count]
