"""Power of a beat interval series in the Task Force's bands, by Welch's method and by wavelets.

Pass normal intervals only, in time order, with the times at which they end. Short holes are
interpolated. Longer ones add no power, and the result is scaled for the time that they take.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from buddyline.dsp.jit import jit

RATE_HZ = 2.0
VLF_HZ = (0.003, 0.04)
LF_HZ = (0.04, 0.15)
HF_HZ = (0.15, 0.4)
_LONGEST_BRIDGE_S = 4.5
_SHORTEST_S = 20.0
_SEGMENT = round(256 * RATE_HZ)
_MORLET_CYCLES = 6.0
_SCALES_PER_BAND = 6
# Below this a band holds rounding errors, and a ratio of two such bands means nothing.
_NO_POWER_MS2 = 1e-3


class BandPowers(NamedTuple):
    """Very low, low and high frequency power."""

    vlf_ms2: float
    lf_ms2: float
    hf_ms2: float

    @property
    def lf_hf(self) -> float:
        """LF over HF, or NaN without HF power."""
        return self.lf_ms2 / self.hf_ms2 if self.hf_ms2 > _NO_POWER_MS2 else math.nan


def band_powers(ends_s: ArrayLike, intervals_ms: ArrayLike) -> BandPowers:
    """Average the spectra of overlapping Hann windows of up to 256 s. NaN under 20 s of data.

    The caller decides whether the series is long enough for a band: about ten of its cycles.
    """
    series = _tachogram(ends_s, intervals_ms)
    known = np.isfinite(series)
    if known.sum() < _SHORTEST_S * RATE_HZ:
        return BandPowers(math.nan, math.nan, math.nan)
    length = min(_SEGMENT, len(series))
    window = _hann(length)
    spare = len(series) - length
    steps = math.ceil(2 * spare / length)
    power = np.zeros(_SEGMENT + 1)
    weight = 0.0
    for step in range(steps + 1):
        start = spare * step // max(steps, 1)
        part = slice(start, start + length)
        spectrum = np.fft.rfft(_detrended(series[part]) * window, 2 * _SEGMENT)
        power += spectrum.real**2 + spectrum.imag**2
        weight += np.square(window[known[part]]).sum()
    edges = [math.ceil(hz * 2 * _SEGMENT / RATE_HZ) for hz in (VLF_HZ[0], *LF_HZ, HF_HZ[1])]
    return BandPowers(*(np.add.reduceat(power, edges)[:3] / (weight * _SEGMENT)).tolist())


def wavelet_powers(
    ends_s: ArrayLike, intervals_ms: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Give LF and HF power in ms² over time, by a Morlet transform.

    Both run at `RATE_HZ` from the first time to the last, are NaN in long holes, and are empty
    under 20 s of data. The series is mirrored at its ends, so the newest values are usable.
    """
    series = _tachogram(ends_s, intervals_ms)
    known = np.isfinite(series)
    if known.sum() < _SHORTEST_S * RATE_HZ:
        return np.empty(0), np.empty(0)
    size = 256 * math.ceil((len(series) + 160) / 256)
    margin = (size - len(series)) // 2
    padded = np.pad(_detrended(series), (margin, size - len(series) - margin), "reflect")
    transform = np.fft.ifft(np.fft.fft(padded) * _morlet_bank(size))
    low, high = _band_sums(transform, margin, known)
    return low, high


def wavelet_lf_hf(ends_s: ArrayLike, intervals_ms: ArrayLike) -> float:
    """Give the median over time of wavelet LF/HF, which one burst cannot sway, or NaN."""
    low, high = wavelet_powers(ends_s, intervals_ms)
    usable = high > _NO_POWER_MS2
    return float(np.median(low[usable] / high[usable])) if usable.any() else math.nan


def _tachogram(ends_s: ArrayLike, intervals_ms: ArrayLike) -> NDArray[np.float64]:
    ends = np.array(ends_s, np.float64)
    intervals = np.array(intervals_ms, np.float64)
    if len(ends) != len(intervals) or not (np.diff(ends) > 0).all():
        raise ValueError("Each interval needs one end time, and the times must increase.")
    return _spline(ends, intervals) if len(ends) > 2 else np.empty(0)


@lru_cache(maxsize=8)
def _hann(length: int) -> NDArray[np.float64]:
    return np.hanning(length + 2)[1:-1]


@lru_cache(maxsize=8)
def _morlet_bank(size: int) -> NDArray[np.float64]:
    """Frequency responses [band, scale, bin], scaled so that a band's powers add up to ms²."""
    frequencies_hz = np.fft.fftfreq(size, 1 / RATE_HZ)
    bank = []
    for low_hz, high_hz in (LF_HZ, HF_HZ):
        log_step = math.log(high_hz / low_hz) / _SCALES_PER_BAND
        centres_hz = low_hz * np.exp(log_step * (np.arange(_SCALES_PER_BAND)[:, None] + 0.5))
        gain = math.sqrt(2 * log_step * _MORLET_CYCLES / math.sqrt(math.pi))
        bank.append(gain * np.exp(-0.5 * (_MORLET_CYCLES * (frequencies_hz / centres_hz - 1)) ** 2))
    return np.array(bank)


@jit("float64[:, ::1](complex128[:, :, ::1], int64, boolean[::1])")
def _band_sums(
    transform: NDArray[np.complex128], first: int, known: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """Each band's power over its scales, from the sample `first` on. NaN where not `known`."""
    power = np.zeros((len(transform), len(known)))
    for band in range(len(transform)):
        for scale in transform[band]:
            for at in range(len(known)):
                value = scale[first + at]
                power[band, at] += value.real**2 + value.imag**2 if known[at] else np.nan
    return power


@jit("float64[::1](float64[::1])")
def _detrended(series: NDArray[np.float64]) -> NDArray[np.float64]:
    """Remove the least-squares line, and put zeros in the holes."""
    result = np.zeros(len(series))
    count = 0
    time_sum = 0.0
    value_sum = 0.0
    for time, value in enumerate(series):
        if np.isfinite(value):
            count = count + 1
            time_sum = time_sum + time
            value_sum = value_sum + value
    if count < 2:
        return result
    middle = time_sum / count
    level = value_sum / count
    shared = 0.0
    spread = 0.0
    for time, value in enumerate(series):
        if np.isfinite(value):
            shared += (time - middle) * (value - level)
            spread += (time - middle) ** 2
    for time, value in enumerate(series):
        if np.isfinite(value):
            result[time] = value - level - (time - middle) * shared / spread
    return result


@jit("float64[::1](float64[::1], float64[::1])")
def _spline(times_s: NDArray[np.float64], values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Sample a natural cubic spline evenly. It starts afresh after each long hole, which is NaN."""
    steps = times_s[1:] - times_s[:-1]
    slopes = (values[1:] - values[:-1]) / steps
    curvature = np.zeros(len(values))
    carried = np.zeros(len(values))
    for knot in range(1, len(steps)):  # The Thomas algorithm.
        if max(steps[knot - 1], steps[knot]) <= _LONGEST_BRIDGE_S:
            pivot = 2 * (steps[knot - 1] + steps[knot]) - steps[knot - 1] * carried[knot - 1]
            carried[knot] = steps[knot] / pivot
            bend = 6 * (slopes[knot] - slopes[knot - 1])
            curvature[knot] = (bend - steps[knot - 1] * curvature[knot - 1]) / pivot
    for knot in range(len(steps) - 1, 0, -1):
        curvature[knot] -= carried[knot] * curvature[knot + 1]

    series = np.full(int((times_s[-1] - times_s[0]) * RATE_HZ) + 1, np.nan)
    knot = 0
    for index in range(len(series)):
        time_s = times_s[0] + index / RATE_HZ
        while knot < len(steps) - 1 and times_s[knot + 1] < time_s:
            knot += 1
        if steps[knot] <= _LONGEST_BRIDGE_S:
            right = (time_s - times_s[knot]) / steps[knot]
            left = 1 - right
            bend = (left**3 - left) * curvature[knot] + (right**3 - right) * curvature[knot + 1]
            series[index] = (
                left * values[knot] + right * values[knot + 1] + bend * steps[knot] ** 2 / 6
            )
    return series
