"""Finds each pulse 2 s after it happened, and measures how much it looks like those before it."""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .elgendi import RATE_HZ, SECTIONS, systolic_peaks, undo_phase
from .filtering import filter_sample, new_memory

DELAY_S = 2
WINDOW_S = 10
_BUFFER_S = 6
_RISE = round(0.25 * RATE_HZ)
_SHAPE_BEFORE = round(0.2 * RATE_HZ)
_SHAPE_AFTER = round(0.46 * RATE_HZ)
_SHORTEST_INTERVAL_S = 0.25
_LONGEST_INTERVAL_S = 2.5
# A rise this soon after a pulse, and this much weaker, is its dicrotic wave.
_DICROTIC_S = 0.55
_DICROTIC_SLOPE = 0.45
# A stronger one is too, if the pulses on either side have the same. One that comes halfway between
# two pulses could be a fast heart's, and must be clearly weaker.
_HUMP_S = 0.5
_HUMP_SLOPE = 0.98
_HALFWAY_HUMP_SLOPE = 0.87
_HALFWAY_S = 0.06
_HUMP_JITTER = round(0.03 * RATE_HZ)
_RIPPLE_SLOPE = 0.15
_WEAK_AFTER = round(0.36 * RATE_HZ)
_WEAK_BEFORE = round(0.3 * RATE_HZ)
_WEAK_SLOPE = 0.15
_TEMPLATE_GAIN = 0.2
_SKEW_MEMORY_S = 40
_FLIP_SKEW = 0.25


class Pulse(msgspec.Struct, array_like=True):
    """One pulse, timed at its steepest rise, which jitters less than its peak."""

    time_s: float
    slope: float
    likeness: float
    """Correlation with the running template; 0 if a gap touches the pulse."""
    interval_s: float
    """Since the pulse before, or NaN if one may have been hidden in between."""
    overtone: float
    """Amplitude of the cycle's second and third harmonics over its first: 0 for a sine."""
    weak_s: float = math.nan
    """How far into the interval a second, weak rise came, too late to be a usual dicrotic wave."""
    trusted: bool = False


class PulseState(msgspec.Struct):
    """The last seconds of the wave, and the pulses of the last `WINDOW_S`."""

    memory: NDArray[np.float64] = msgspec.field(default_factory=lambda: new_memory(1)[0])
    wave: NDArray[np.float64] = msgspec.field(default_factory=lambda: np.zeros(_BUFFER_S * RATE_HZ))
    missing: NDArray[np.bool_] = msgspec.field(
        default_factory=lambda: np.ones(_BUFFER_S * RATE_HZ, np.bool_)
    )
    template: NDArray[np.float64] = msgspec.field(
        default_factory=lambda: np.zeros(_SHAPE_BEFORE + _SHAPE_AFTER)
    )
    skew: float = 0.0
    """Of the slope. A pulse rises faster than it falls, so the sign tells which way is up."""
    skew_s: int = 1
    polarity: float = 1.0
    pulses: list[Pulse] = []


def find_pulses(state: PulseState, now_s: int, ppg: NDArray[np.float64]) -> list[Pulse]:
    """Take the second that ends at `now_s`, and give the new pulses up to `DELAY_S` before it."""
    _append(state.memory, state.wave, state.missing, ppg)
    wave = undo_phase(state.wave)
    if skew := _slope_skew(wave, state.missing):
        state.skew_s = min(state.skew_s + 1, _SKEW_MEMORY_S)
        state.skew += (skew - state.skew) / state.skew_s
    if state.skew * state.polarity < -_FLIP_SKEW:
        state.polarity *= -1
        state.template[:] = 0
    wave *= state.polarity

    start_s = now_s - _BUFFER_S
    time_s = now_s - DELAY_S
    pulses = state.pulses = [pulse for pulse in state.pulses if pulse.time_s > time_s - WINDOW_S]
    known = len(pulses)
    for position, slope in _rises(wave).tolist():
        rise_s = start_s + position / RATE_HZ
        # The overlap catches a rise that the newest samples have nudged across the boundary.
        if not time_s - 1.05 < rise_s <= time_s or state.missing[round(position)]:
            continue
        interval_s = rise_s - pulses[-1].time_s if pulses else math.inf
        if pulses and _is_echo(pulses[-1], interval_s, slope):
            continue
        likeness, interval_s, overtone = _describe(
            wave, state.missing, state.template, position, interval_s
        )
        weak_s = _weak_rise_s(wave, position, interval_s, slope)
        pulses.append(Pulse(rise_s, slope, likeness, interval_s, overtone, weak_s))
    return pulses[known:]


def has_signal(state: PulseState) -> bool:
    """Whether the second up to `DELAY_S` ago held any changing samples."""
    return not state.missing[-(DELAY_S + 1) * RATE_HZ : -DELAY_S * RATE_HZ].all()


def _is_echo(last: Pulse, interval_s: float, slope: float) -> bool:
    return (
        interval_s < _SHORTEST_INTERVAL_S
        or (interval_s < _DICROTIC_S and slope < _DICROTIC_SLOPE * last.slope)
        or (
            interval_s < _LONGEST_INTERVAL_S and last.trusted and slope < _RIPPLE_SLOPE * last.slope
        )
    )


@jit("void(float64[::1], float64[::1], boolean[::1], float64[::1])")
def _append(
    memory: NDArray[np.float64],
    wave: NDArray[np.float64],
    missing: NDArray[np.bool_],
    ppg: NDArray[np.float64],
) -> None:
    kept = len(wave) - len(ppg)
    for index in range(kept):
        wave[index] = wave[index + len(ppg)]
        missing[index] = missing[index + len(ppg)]
    flat = not np.nanmax(ppg) > np.nanmin(ppg)
    sections = SECTIONS.copy()
    for index, sample in enumerate(ppg):
        wave[kept + index] = filter_sample(sections, memory, np.nan if flat else sample)
        missing[kept + index] = memory[5] > 0.08 * RATE_HZ  # Shorter holes hide no pulse.


@jit("float64(float64[::1], boolean[::1])")
def _slope_skew(wave: NDArray[np.float64], missing: NDArray[np.bool_]) -> float:
    squares = cubes = 0.0
    for index in range(2 * RATE_HZ, 5 * RATE_HZ):
        if missing[index]:
            return 0.0
        slope = wave[index] - wave[index - 1]
        squares += slope**2
        cubes += slope**3
    skew = cubes / squares**1.5 * math.sqrt(3 * RATE_HZ)
    return min(1.0, max(-1.0, skew)) if math.isfinite(skew) else 0.0


@jit()
def _is_hump(slopes: NDArray[np.float64], rises: NDArray[np.float64], row: int) -> bool:
    """Whether a rise is a strong dicrotic wave: a weaker one that follows every pulse alike."""
    position, slope = rises[row]
    delay = position - rises[row - 1, 0]
    if delay > _HUMP_S * RATE_HZ or row + 1 == len(rises):
        return False
    is_halfway = abs(rises[row + 1, 0] - position - delay) < _HALFWAY_S * RATE_HZ
    most = _HALFWAY_HUMP_SLOPE if is_halfway else _HUMP_SLOPE
    if slope > most * min(rises[row - 1, 1], rises[row + 1, 1]):
        return False
    share = slope / rises[row - 1, 1]
    earlier = row - 3 if row > 2 and rises[row - 3, 1] > rises[row - 2, 1] / most else row - 2
    for pulse in (earlier, row + 1):
        at = round(rises[pulse, 0] + delay)
        if pulse >= 0 and at + _HUMP_JITTER < len(slopes):
            twin = slopes[at - _HUMP_JITTER : at + _HUMP_JITTER].max() / rises[pulse, 1]
            if not 0.6 * share < twin < most:
                return False
    return True


@jit("float64[:, ::1](float64[::1])")
def _rises(wave: NDArray[np.float64]) -> NDArray[np.float64]:
    """Give the fractional position and the slope of the steepest rise before each pulse's peak."""
    peaks = systolic_peaks(wave)
    slopes = wave[1:] - wave[:-1]
    rises = np.empty((len(peaks), 2))
    for row, peak in enumerate(peaks):
        steepest = peak - _RISE + np.argmax(slopes[peak - _RISE : peak])
        left, top, right = slopes[steepest - 1 : steepest + 2]
        bend = left - 2 * top + right
        shift = min(0.5, max(-0.5, (left - right) / (2 * bend))) if bend < 0 else 0.0
        rises[row] = steepest + 0.5 + shift, top
    is_pulse = np.ones(len(rises), np.bool_)
    for row in range(1, len(rises)):
        is_pulse[row] = not _is_hump(slopes, rises, row)
    return rises[is_pulse]


@jit("UniTuple(float64, 3)(float64[::1], boolean[::1], float64[::1], float64, float64)")
def _describe(
    wave: NDArray[np.float64],
    missing: NDArray[np.bool_],
    template: NDArray[np.float64],
    position: float,
    interval_s: float,
) -> tuple[float, float, float]:
    """Give a pulse's likeness, interval and overtone, and blend its slope into the template."""
    rise = round(position)
    first = rise - _SHAPE_BEFORE
    last = rise + _SHAPE_AFTER
    shape = wave[first + 1 : last + 1] - wave[first:last]
    size = math.sqrt((shape**2).sum())
    if missing[first : rise + _SHAPE_BEFORE].any() or not size > 0:
        return 0.0, math.nan, math.nan
    shape /= size
    likeness = (shape * template).sum() / max(math.sqrt((template**2).sum()), 1e-9)
    template += _TEMPLATE_GAIN * max(0.25, likeness**2) * (shape - template)
    if interval_s > _LONGEST_INTERVAL_S:
        return likeness, math.nan, math.nan
    period = interval_s * RATE_HZ
    if missing[rise - round(period) : rise].any():
        return likeness, math.nan, math.nan
    first_harmonic = second = third = 0j
    for step in range(16):
        place = position - period * step / 16
        below = int(place)
        value = wave[below] + (place - below) * (wave[below + 1] - wave[below])
        turn = complex(math.cos(math.pi * step / 8), math.sin(math.pi * step / 8))
        first_harmonic += value * turn
        second += value * turn * turn
        third += value * turn * turn * turn
    return likeness, interval_s, math.hypot(abs(second), abs(third)) / abs(first_harmonic)


@jit("float64(float64[::1], float64, float64, float64)")
def _weak_rise_s(
    wave: NDArray[np.float64], position: float, interval_s: float, slope: float
) -> float:
    """Look in an interval for a premature beat's pulse, which is too small for the detector."""
    if math.isnan(interval_s):
        return math.nan
    first = round(position - interval_s * RATE_HZ)
    last = round(position)
    slopes = wave[first + 1 : last + 1] - wave[first:last]
    best = _WEAK_SLOPE * slope
    found_s = math.nan
    for index in range(_WEAK_AFTER, len(slopes) - _WEAK_BEFORE):
        if slopes[index] > 0 and slopes[index - 1] < slopes[index] >= slopes[index + 1]:
            around = max(slopes[index - _RISE : index].min(), slopes[index : index + _RISE].min())
            if slopes[index] - around > best:
                best = slopes[index] - around
                found_s = index / RATE_HZ
    return found_s
