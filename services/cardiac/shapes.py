"""Sorts a wearer's beats into families of one shape, and makes the inputs that describe a beat."""

from math import log, sqrt

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .window import Floats, range_and_mean

BEFORE = 60
AFTER = 100
"""A family's mean beat reaches this many samples from its peak."""
QRS_FROM = -20
QRS_TO = 26
ROWS = 192
"""The network sees 1 s before a beat and 0.92 s after it, at 100 Hz."""
FIRST = 200
FACTS = 7
_P_FROM = -54
_P_TO = -14
_SHIFT = 4


@jit(fastmath=True)
def _likeness(ecg_mv: Floats, at: int, shape: Floats, first: int, end: int) -> tuple[float, float]:
    """The correlation of part of a beat with a mean beat, and the ratio of their sizes.

    A straight line is taken out of both, which removes the baseline's wander.
    """
    count = end - first
    middle = (first + end - 1) / 2
    x = y = xx = yy = xy = xt = yt = 0.0
    for offset in range(first, end):
        a = float(ecg_mv[at + offset] - ecg_mv[at])
        b = float(shape[BEFORE + offset])
        x = x + a
        y = y + b
        xx = xx + a * a
        yy = yy + b * b
        xy = xy + a * b
        xt = xt + a * (offset - middle)
        yt = yt + b * (offset - middle)
    tt = count * (count * count - 1) / 12
    xx = xx - x * x / count - xt * xt / tt
    yy = yy - y * y / count - yt * yt / tt
    if xx <= 0 or yy <= 0:
        return 0.0, 1.0
    return (xy - x * y / count - xt * yt / tt) / sqrt(xx * yy), sqrt(xx / yy)


@jit("Tuple((float64, float64, int64))(float32[::1], int64, float32[::1])", fastmath=True)
def compare(ecg_mv: Floats, at: int, shape: Floats) -> tuple[float, float, int]:
    """How like a mean beat the QRS complex near a sample is, their sizes' ratio, and its sample."""
    best = -2.0
    best_size = 1.0
    best_at = at
    for near in range(at - _SHIFT, at + _SHIFT + 1):
        likeness, size = _likeness(ecg_mv, near, shape, QRS_FROM, QRS_TO)
        if likeness > best:
            best = likeness
            best_size = size
            best_at = near
    return best, best_size, best_at


@jit("UniTuple(float64, 2)(float32[::1], int64, float32[::1], float64)", fastmath=True)
def blend(ecg_mv: Floats, at: int, shape: Floats, share: float) -> tuple[float, float]:
    """Move a mean beat towards the one at a sample.

    Gives how like the mean's P wave this beat's was, and that wave's height as a share of the QRS
    complex's. In atrial fibrillation there is none, so the mean flattens.
    """
    p_likeness = _likeness(ecg_mv, at, shape, _P_FROM, _P_TO)[0]
    level_mv = range_and_mean(ecg_mv, at - BEFORE, at + AFTER)[1]
    for index in range(BEFORE + AFTER):
        shape[index] += share * (ecg_mv[at - BEFORE + index] - level_mv - shape[index])
    hump_mv = 0.0
    for top in range(BEFORE - 46, BEFORE - 20):
        sides = shape[top - 12] + shape[top - 11] + shape[top + 9] + shape[top + 10]
        hump_mv = max(hump_mv, abs(shape[top - 1] + shape[top] + shape[top + 1] - 0.75 * sides) / 3)
    height_mv = range_and_mean(shape, BEFORE + QRS_FROM, BEFORE + QRS_TO)[0]
    return p_likeness, hump_mv / (height_mv + 1e-12)


@jit(
    "Tuple((float32[:, ::1], float32[::1]))"
    "(float32[::1], int64, float32[::1], float64, float64, float64)"
)
def describe_beat(
    ecg_mv: Floats, at: int, usual: Floats, interval_s: float, usual_s: float, spike_mv: float
) -> tuple[Floats, Floats]:
    """The network's inputs, free of gain, offset and polarity: two waves, and some facts.

    The waves are the ECG around the beat and the `usual` beat, which is zeros if there is none yet.
    `interval_s` precedes this beat and `usual_s` the usual one; 0 means not known.
    """
    own_mv = range_and_mean(ecg_mv, at + QRS_FROM, at + QRS_TO)[0] + 1e-12
    usual_mv = range_and_mean(usual, BEFORE + QRS_FROM, BEFORE + QRS_TO)[0]
    level_mv = range_and_mean(ecg_mv, at - BEFORE, at + AFTER)[1]
    is_up = usual[BEFORE] > 0 if usual_mv else ecg_mv[at] > level_mv
    gain = (1.5 if is_up else -1.5) / sqrt(own_mv * (usual_mv or own_mv))
    waves = np.zeros((ROWS, 2), np.float32)
    facts = np.zeros(FACTS, np.float32)
    for row in range(ROWS):
        first = at - FIRST + 2 * row
        waves[row, 0] = np.arcsinh(gain * (ecg_mv[first] + ecg_mv[first + 1] - 2 * level_mv))
        index = first - at + BEFORE
        if 0 <= index < BEFORE + AFTER:
            waves[row, 1] = np.arcsinh(gain * (usual[index] + usual[index + 1]))
    if usual_mv:
        likeness, size, _ = compare(ecg_mv, at, usual)
        facts[0] = 1
        facts[1] = -log(1.01 - likeness) / 2
        facts[2] = min(max(log(size), -2), 2)
    if 0 < interval_s < 3:
        facts[3] = 1
        facts[4] = 2 * log(interval_s / 0.7)
        facts[5] = 3 * log(interval_s / usual_s) if usual_s else 0
    facts[6] = min(2.0, 2 * sqrt(spike_mv / own_mv))
    return waves, facts


@jit("float32[:, ::1](float32[::1])")
def describe_window(ecg_mv: Floats) -> NDArray[np.float32]:
    """The level and slope of a window at 100 Hz, each in units of its own mean size."""
    waves = np.zeros((len(ecg_mv) // 2, 2), np.float32)
    level_mv = 0.0
    levels = slopes = 1e-12
    for row in range(1, len(waves)):
        slope_mv = ecg_mv[2 * row] + ecg_mv[2 * row + 1] - ecg_mv[2 * row - 2] - ecg_mv[2 * row - 1]
        level_mv = 0.93 * (level_mv + slope_mv)  # One pole at 1.2 Hz.
        waves[row, 0] = level_mv
        waves[row, 1] = slope_mv
        levels = levels + abs(level_mv)
        slopes = slopes + abs(slope_mv)
    for row in range(len(waves)):
        waves[row, 0] = np.arcsinh(waves[row, 0] * len(waves) / levels)
        waves[row, 1] = np.arcsinh(waves[row, 1] * len(waves) / slopes / 2)
    return waves
