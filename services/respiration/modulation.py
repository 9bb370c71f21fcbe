"""Breathing from the way it modulates the beats of an ECG or a PPG."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from .beat_shapes import AFTER_BEAT_S, ECG_HZ, PPG_HZ, ecg_shape, ppg_shape
from .fusion import FASTEST_PER_MIN, SLOWEST_PER_MIN, WINDOW_S, Estimate
from .spectra import RATES_PER_MIN, beat_spectra, follow_peak

UPDATE_EVERY_S = 2

_SENSORS = {"ecg": (ECG_HZ, ecg_shape, 2), "ppg": (PPG_HZ, ppg_shape, 4)}
"""Each one's rate, its measures, and the seconds of signal that they need."""
_LONGEST_INTERVAL_S = 2.0
_LEAST_COVERED_S = 22
_LEAST_SHARE = 0.42


class Modulation(msgspec.Struct):
    """The state of one sensor."""

    source: str
    samples: NDArray[np.float32] = msgspec.field(default_factory=lambda: np.empty(0, np.float32))
    waiting_s: list[float] = []
    """Beats that the signal has not yet passed far enough."""
    beat_s: float = -1e9
    exact_s: float = -1e9
    """The last beat's time as it was given, and as it was measured."""
    beats: NDArray[np.float64] = msgspec.field(default_factory=lambda: np.empty((0, 0)))
    """A row for each beat of the window: its time, its interval and its measures."""
    weights: NDArray[np.float64] = msgspec.field(default_factory=lambda: np.empty(0))
    history: NDArray[np.float64] = msgspec.field(default_factory=lambda: np.empty(0))
    updates: int = 0


def add_second(
    state: Modulation, values: NDArray[np.float32], beats_s: list[float], time_s: int
) -> None:
    """Take the second that ends at `time_s`, with NaN where it is bad, and the beats in it."""
    rate_hz, measure, kept_s = _SENSORS[state.source]
    state.samples = np.concatenate((state.samples[-(kept_s - 1) * rate_hz :], values))
    origin_s = time_s - len(state.samples) / rate_hz
    state.waiting_s += beats_s
    while state.waiting_s and state.waiting_s[0] <= time_s - AFTER_BEAT_S:
        beat_s = state.waiting_s.pop(0)
        interval = round(min(max(beat_s - state.beat_s, 0.25), 1.2) * rate_hz)
        shape = measure(state.samples, round((beat_s - origin_s) * rate_hz), interval).tolist()
        exact_s = origin_s + shape[0] / rate_hz
        row = [exact_s, exact_s - state.exact_s, *shape[1:]]
        state.beat_s, state.exact_s = beat_s, exact_s
        if 0.2 < row[1] < _LONGEST_INTERVAL_S and abs(sum(row)) < np.inf:
            state.beats = np.concatenate((state.beats.reshape(-1, len(row)), [row]))


def estimate_from_beats(state: Modulation, time_s: int) -> Estimate | None:
    """The rate, if one stands out. Call it every `UPDATE_EVERY_S`: its memories count on that."""
    if len(state.beats) == 0:
        return None
    beats = state.beats = state.beats[state.beats[:, 0].searchsorted(time_s - WINDOW_S, "right") :]
    if len(beats) == 0:
        state.updates = 0
    if beats[:, 1].sum() < _LEAST_COVERED_S:
        return None
    if state.updates == 0:
        state.weights = np.full(beats.shape[1] - 1, 0.3)
        state.history = np.zeros(len(RATES_PER_MIN))
    state.updates += 1
    power = beat_spectra(beats, time_s)
    rate_per_min, share = follow_peak(power, state.weights, state.history, state.updates)
    if share < _LEAST_SHARE or not SLOWEST_PER_MIN <= rate_per_min <= FASTEST_PER_MIN:
        return None
    return Estimate(state.source, rate_per_min, share)
