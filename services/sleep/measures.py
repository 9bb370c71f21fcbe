"""What the beat intervals say at the end of one epoch."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.intervals import normal_mask
from buddyline.dsp.jit import jit

EPOCH_S = 30
SPAN_S = 256
"""The longest stretch of beats that any measure needs."""
MEASURES = (
    # This epoch.
    *("interval", "shortest", "longest", "sdnn", "rmssd", "fall", "rise", "slope", "abnormal"),
    # The last minute: the bands, and breathing as the heart shows it.
    *("lf", "hf", "lf_hf", "breath_hz", "breath_peak", "breath_entropy", "breath_spread"),
    *("smoothness", "skew"),
    # The last 256 s: slow swings, and the cycles of repeated apnoea.
    *("vlf", "cycle", "cycle_peak", "cycle_hz", "cycle_share", "long_breath_peak", "repetition"),
)
_RATE_HZ = 2
_MIN_COVERED_S = 15
_FLOOR = 1e-3
"""A variation of this share of the interval is within the timing error of any sensor."""
_SHORT = 64 * _RATE_HZ
_LONG = SPAN_S * _RATE_HZ
_WINDOWS = np.zeros((2, _LONG))
_WINDOWS[0, -_SHORT:] = np.hanning(_SHORT) ** 0.5
_WINDOWS[1] = np.hanning(_LONG) ** 0.5
_WINDOWS /= np.sqrt(np.square(_WINDOWS).sum(axis=1, keepdims=True) * _LONG / 2)


def measure_epoch(
    ends_s: NDArray[np.float64], intervals_ms: NDArray[np.float64], end_s: float
) -> NDArray[np.float64] | None:
    """Give `MEASURES`, mostly as logarithms, or `None` if beats cover under half of the epoch."""
    normal = normal_mask(intervals_ms)
    in_epoch = ends_s > end_s - EPOCH_S
    if intervals_ms[normal & in_epoch].sum() < 1000 * _MIN_COVERED_S:
        return None
    abnormal = 1 - normal[in_epoch].mean()
    ends_s = ends_s[normal] - end_s
    logs = np.log(intervals_ms[normal] / 1000)
    series = np.interp(np.arange(1 - _LONG, 1) / _RATE_HZ, ends_s, logs, left=logs.mean())
    centred = series - np.array([[series[-_SHORT:].mean()], [series.mean()]])
    spectra = np.fft.rfft(centred * _WINDOWS)
    power = spectra.real**2 + spectra.imag**2 + _FLOOR**2 / _LONG
    return _measure(ends_s, logs, abnormal, series, power)


@jit()
def _band(power: NDArray[np.float64], low_hz: float, high_hz: float) -> NDArray[np.float64]:
    return power[round(low_hz * SPAN_S) : round(high_hz * SPAN_S)]


@jit()
def _peak(
    power: NDArray[np.float64], low_hz: float, high_hz: float, half_hz: float
) -> tuple[float, float]:
    """The frequency around which most of a band's power lies, and that share."""
    band = _band(power, low_hz, high_hz)
    half = round(half_hz * SPAN_S)
    best = 0
    most = 0.0
    for index in range(len(band)):
        near = band[max(0, index - half) : index + half + 1].sum()
        if near > most:
            best = index
            most = near
    return low_hz + best / SPAN_S, most / band.sum()


@jit()
def _repetition(series: NDArray[np.float64]) -> float:
    """The highest autocorrelation at 25 to 90 s, above the lowest at a shorter lag."""
    slow = np.empty(len(series) // 8)
    for index in range(len(slow)):
        slow[index] = series[8 * index : 8 * index + 8].mean()
    slow -= slow.mean()
    energy = (slow * slow).sum() + _FLOOR**2
    lowest = 1.0
    best = 0.0
    for lag in range(1, 23):
        alike = (slow[lag:] * slow[:-lag]).sum() / energy
        lowest = min(lowest, alike)
        if lag >= 6:
            best = max(best, alike - lowest)
    return best


@jit("f8[::1](f8[::1], f8[::1], f8, f8[::1], f8[:,::1])")
def _measure(
    ends_s: NDArray[np.float64],
    logs: NDArray[np.float64],
    abnormal: float,
    series: NDArray[np.float64],
    power: NDArray[np.float64],
) -> NDArray[np.float64]:
    epoch = logs[ends_s > -EPOCH_S]
    minute = logs[ends_s > -2 * EPOCH_S]
    recent = series[-(EPOCH_S + 5) * _RATE_HZ :]
    changes = recent[5 * _RATE_HZ :] - recent[: -5 * _RATE_HZ]
    half = len(epoch) // 2
    spread = minute.std() + _FLOOR
    short = power[0]
    long = power[1]
    lf = _band(short, 0.04, 0.15).sum()
    hf = _band(short, 0.15, 0.45).sum()
    breath_hz, breath_peak = _peak(short, 0.15, 0.45, 0.015)
    shares = _band(short, 0.15, 0.45) / hf
    offsets_hz = 0.15 + np.arange(len(shares)) / SPAN_S - breath_hz
    cycle = _band(long, 0.012, 0.04).sum()
    cycle_hz, cycle_peak = _peak(long, 0.008, 0.07, 0.004)
    steps = minute[1:] - minute[:-1]
    return np.array(
        [
            epoch.mean(),
            epoch.min(),
            epoch.max(),
            np.log(epoch.std() + _FLOOR),
            np.log((epoch[1:] - epoch[:-1]).std() + _FLOOR),
            np.log(max(-changes.min(), 0.0) + 5 * _FLOOR),
            np.log(max(changes.max(), 0.0) + 5 * _FLOOR),
            np.arcsinh(30 * (epoch[half:].mean() - epoch[:half].mean())),
            np.sqrt(abnormal),
            np.log(lf),
            np.log(hf),
            np.log(lf / hf),
            breath_hz,
            breath_peak,
            -(shares * np.log(shares)).sum(),
            np.log((shares * np.abs(offsets_hz)).sum() + 0.005),
            np.log((steps.std() + _FLOOR) / spread),
            np.arcsinh(((minute - minute.mean()) ** 3).mean() / spread**3),
            np.log(_band(long, 0.003, 0.012).sum()),
            np.log(cycle),
            cycle_peak,
            np.log(cycle_hz),
            np.log(cycle / _band(long, 0.003, 0.45).sum()),
            _peak(long, 0.15, 0.45, 0.015)[1],
            _repetition(series),
        ]
    )
