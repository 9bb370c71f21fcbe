"""What each signal says about ten seconds, and how far it can be trusted."""

import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.beat_window import BeatWindow
from buddyline.dsp.intervals import normal_mask
from buddyline.dsp.jit import jit
from buddyline.dsp.ranks import quantile
from buddyline.stage.step import Samples
from buddyline.v1.cardiac_pb2 import CardiacResult
from buddyline.v1.motion_pb2 import MotionResult
from buddyline.v1.signals_pb2 import QUALITY_GOOD

WINDOW_S = 10
SIGNALS = {
    "heart": ("rate", "latest_rate", "counted_rate"),
    "beats": ("rmssd", "cvrr"),
    "pulse": ("amplitude", "unevenness", "skew", "roughness"),
    "eda": ("tonic", "level", "phasic", "responses", "rise", "slope", "rising"),
    "temperature": ("temperature", "warming"),
    "movement": ("intensity", "peak_intensity", "moving"),
}
"""Each signal's measures. Most are logarithms, near zero so that half precision holds them."""
MEASURES = tuple(name for names in SIGNALS.values() for name in names)
SIGNAL_OF_MEASURE = np.repeat(np.arange(len(SIGNALS)), [len(names) for names in SIGNALS.values()])

Measured = tuple[Sequence[float], float]
"""A signal's measures, and its quality from 0 to 1."""

_VARIABILITY_S = 30
_SURE_RATE = 0.5
"""A heart rate of this quality has full weight."""
_FULL_COVERAGE = 0.6
_MOVING_G = 0.01


def unknown(signal: str) -> Measured:
    """What a signal says when it is not there."""
    return [math.nan] * len(SIGNALS[signal]), 0.0


def best_channel(channels: Sequence[Samples]) -> Samples:
    """The one with the most good seconds."""
    return max(channels, key=lambda channel: channel.quality.count(QUALITY_GOOD))


def good_seconds(channels: Sequence[Samples]) -> NDArray[np.float64] | None:
    """The best channel as a row per second, NaN where it is bad. `None` without a good second."""
    best = best_channel(channels)
    if QUALITY_GOOD not in best.quality:
        return None
    seconds = best.values.reshape(-1, best.rate_hz).astype(np.float64)
    if best.quality.count(QUALITY_GOOD) < len(seconds):
        seconds[np.frombuffer(best.quality, np.uint8) != QUALITY_GOOD] = np.nan
    return seconds


def measure_heart(rows: Sequence[CardiacResult]) -> Measured:
    """The counted rate leaves out a device's own figure, which lags and guesses in motion."""
    rated = [row for row in rows if row.heart_rate_bpm]
    if not rated:
        return unknown("heart")
    rates = [row.heart_rate_bpm for row in rated]
    counted = [row.heart_rate_bpm for row in rated if row.source != "device"]
    logs = [
        math.log(fmean(part) / 70) if part else math.nan for part in (rates, rates[-3:], counted)
    ]
    return logs, sum(min(1.0, row.quality / _SURE_RATE) for row in rated) / WINDOW_S


def measure_beats(beats: BeatWindow, end_s: int) -> Measured:
    """RMSSD and CVRR of the last 30 s."""
    ends_s, intervals_ms = beats.between(end_s - _VARIABILITY_S, end_s)
    if len(ends_s) < 8:
        return unknown("beats")
    normal = normal_mask(intervals_ms)
    rmssd_ms, cvrr, covered_s = _variability(ends_s[normal], intervals_ms[normal])
    if math.isnan(rmssd_ms):
        return unknown("beats")
    quality = min(1.0, covered_s / _VARIABILITY_S / _FULL_COVERAGE)
    return [math.log((rmssd_ms + 1) / 40), math.log((cvrr + 0.002) / 0.05)], quality


def measure_pulse(seconds: NDArray[np.float64] | None) -> Measured:
    """The pulse wave's size and shape. Vessels narrow under stress, and the wave shrinks."""
    if seconds is None:
        return unknown("pulse")
    *values, count = _pulse_shape(seconds).tolist()
    return values, count / WINDOW_S


def measure_eda(skin: Sequence[float], known_share: float) -> Measured:
    """Put `skin.SKIN_MEASURES` on scales that suit dry and sweaty skin alike."""
    tonic_us, level_us, phasic_us, responses, rise_us, slope, rising = skin
    if math.isnan(tonic_us):
        return unknown("eda")
    return [
        math.log(abs(tonic_us) + 0.02),
        math.log(abs(level_us) + 0.02),
        math.log(phasic_us + 0.001),
        math.sqrt(responses),
        math.log(rise_us + 0.003),
        math.asinh(100 * slope),
        rising,
    ], known_share


def measure_temperature(readings_c: Sequence[float], before_c: float | None) -> Measured:
    """The skin's temperature, and its change since the window before."""
    if not readings_c:
        return unknown("temperature")
    now_c = fmean(readings_c)
    warming = math.nan if before_c is None else math.asinh(50 * (now_c - before_c))
    return [now_c - 32, warming], len(readings_c) / WINDOW_S


def measure_movement(rows: Sequence[MotionResult]) -> Measured:
    """Gestures and fidgeting."""
    intensities_g = [row.intensity_g for row in rows if row.HasField("intensity_g")]
    if not intensities_g:
        return unknown("movement")
    logs = [math.log((value + 0.003) / 0.02) for value in intensities_g]
    moving = fmean([value > _MOVING_G for value in intensities_g])
    return [fmean(logs), max(logs), moving], len(logs) / WINDOW_S


@jit("UniTuple(f8, 3)(f8[::1], f8[::1])")
def _variability(
    ends_s: NDArray[np.float64], intervals_ms: NDArray[np.float64]
) -> tuple[float, float, float]:
    count = 0
    squares = 0.0
    for index in range(1, len(ends_s)):
        if abs(ends_s[index] - ends_s[index - 1] - intervals_ms[index] / 1000) < 0.1:
            count += 1
            squares += (intervals_ms[index] - intervals_ms[index - 1]) ** 2
    if count < 5:
        return np.nan, np.nan, 0.0
    cvrr = intervals_ms.std() / intervals_ms.mean()
    return math.sqrt(squares / count), cvrr, intervals_ms.sum() / 1000


@jit("f8[::1](f8[:,::1])")
def _pulse_shape(seconds: NDArray[np.float64]) -> NDArray[np.float64]:
    sizes = np.empty(len(seconds))
    roughness = np.empty(len(seconds))
    count = 0
    skew = 0.0
    for wave in seconds:
        slope = wave[1:] - wave[:-1]
        spread = slope.std()
        if spread > 0:
            sizes[count] = math.log(wave.std())
            roughness[count] = math.log((slope[1:] - slope[:-1]).std() / spread + 1e-3)
            skew += ((slope - slope.mean()) ** 3).mean() / spread**3
            count += 1
    if count < 3:
        return np.array([np.nan, np.nan, np.nan, np.nan, 0.0])
    unevenness = math.log(sizes[:count].std() + 0.02)
    typical = quantile(sizes[:count], 0.5), quantile(roughness[:count], 0.5)
    return np.array([typical[0], unevenness, abs(skew) / count, typical[1], count])
