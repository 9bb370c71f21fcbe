"""Breathing from the way it modulates the beats of an ECG or a PPG."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .beat_shapes import AFTER_BEAT_S, ECG_HZ, PPG_HZ, ecg_shape, ppg_shape
from .fusion import FASTEST_PER_MIN, SLOWEST_PER_MIN, WINDOW_S, Estimate
from .spectra import RATES_PER_MIN, Floats, beat_spectra, follow_peak

_SENSORS = {"ecg": (ECG_HZ, ecg_shape, 2), "ppg": (PPG_HZ, ppg_shape, 4)}
"""Each one's rate, its measures, and the seconds of signal that they need."""
_LONGEST_INTERVAL_S = 2.0
_LEAST_COVERED_S = 22
_LEAST_SHARE = 0.45
_MEMORY_S = 50


class Modulation(msgspec.Struct):
    """The state of one sensor."""

    source: str
    samples: NDArray[np.float32] = msgspec.field(default_factory=lambda: np.empty(0, np.float32))
    waiting_s: list[float] = []
    """Beats that the signal has not yet passed far enough."""
    beat_s: float = -1e9
    exact_s: float = -1e9
    """The last beat's time as it was given, and as it was measured."""
    beats: Floats = msgspec.field(default_factory=lambda: np.empty((0, 0)))
    """A row for each beat of the window: its time, its interval and its measures."""
    weights: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    history: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    updates: int = 0
    updated_s: int = 0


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
        shape = measure(state.samples, round((beat_s - origin_s) * rate_hz), interval)
        exact_s = origin_s + shape.item(0) / rate_hz
        if 0.2 < exact_s - state.exact_s < _LONGEST_INTERVAL_S:
            state.beats = _with_beat(state.beats, exact_s, exact_s - state.exact_s, shape)
        state.beat_s = beat_s
        state.exact_s = exact_s


@jit("float64[:, ::1](float64[:, ::1], float64, float64, float64[::1])")
def _with_beat(beats: Floats, time_s: float, interval_s: float, shape: Floats) -> Floats:
    """Append a row, and drop those that have left the window.

    The beat before is dropped too if this one's pause shows that it came early. An ectopic beat has
    a shape of its own, and one at every second or third beat would pass for fast breathing.
    """
    if not np.isfinite(shape.sum()):
        return beats
    first = 0
    stop = len(beats)
    if stop > 1 and beats[-1, 1] < min(0.85 * beats[-2, 1], 0.75 * interval_s):
        interval_s = (interval_s + beats[-1, 1]) / 2
        stop = stop - 1
    while first < stop and beats[first, 0] <= time_s - WINDOW_S:
        first += 1
    out = np.empty((stop - first + 1, len(shape) + 1))
    for column in range(out.shape[1]):
        for row in range(first, stop):
            out[row - first, column] = beats[row, column]
        out[-1, column] = shape[column - 1]
    out[-1, 0] = time_s
    out[-1, 1] = interval_s
    return out


@jit("Tuple((int64, float64))(float64[:, ::1], float64)")
def _window(beats: Floats, time_s: float) -> tuple[int, float]:
    """The first row within the window, and how many seconds the rows from there cover."""
    first = len(beats)
    covered_s = 0.0
    while first and beats[first - 1, 0] > time_s - WINDOW_S:
        first -= 1
        since_s = beats[first, 0] - beats[first - 1, 0] if first else np.inf
        covered_s += since_s if since_s < _LONGEST_INTERVAL_S else beats[first, 1]
    return first, covered_s


def estimate_from_beats(state: Modulation, time_s: int) -> Estimate | None:
    """The rate, if one stands out."""
    first, covered_s = _window(state.beats, float(time_s))
    if covered_s == 0:
        state.updates = 0
    if covered_s < _LEAST_COVERED_S:
        return None
    if state.updates == 0:
        state.weights = np.full(state.beats.shape[1] - 1, 0.3)
        state.history = np.zeros(len(RATES_PER_MIN))
    state.updates += 1
    renewal = max(min(time_s - state.updated_s, 10) / _MEMORY_S, 1 / state.updates)
    state.updated_s = time_s
    power = beat_spectra(state.beats[first:], float(time_s))
    rate_per_min, share = follow_peak(power, state.weights, state.history, renewal)
    if share < _LEAST_SHARE or not SLOWEST_PER_MIN <= rate_per_min <= FASTEST_PER_MIN:
        return None
    return Estimate(state.source, rate_per_min, share)
