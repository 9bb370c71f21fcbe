"""Small compiled measures of three-axis samples. None depends on how the sensor is turned."""

import math

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .window import RATE_HZ, Floats

Vector = tuple[float, float, float]


@jit("UniTuple(float64, 3)(float32[:, ::1], int64, int64)")
def mean_vector(samples: Floats, start: int, stop: int) -> Vector:
    """The mean of `samples[start:stop]`."""
    x = y = z = 0.0
    for i in range(start, stop):
        x += float(samples[i, 0])
        y += float(samples[i, 1])
        z += float(samples[i, 2])
    return x / (stop - start), y / (stop - start), z / (stop - start)


@jit("float64(UniTuple(float64, 3))")
def length(a: Vector) -> float:
    """A vector's length."""
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@jit("float64(UniTuple(float64, 3), UniTuple(float64, 3))")
def angle_deg(a: Vector, b: Vector) -> float:
    """The angle between two vectors."""
    cosine = (a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) / (length(a) * length(b) + 1e-12)
    return math.degrees(math.acos(min(1.0, max(-1.0, cosine))))


@jit("float64[::1](float32[:, ::1])")
def magnitudes(samples: Floats) -> NDArray[np.float64]:
    """The length of each sample."""
    out = np.empty(len(samples))
    for i in range(len(samples)):
        out[i] = math.sqrt(samples[i, 0] ** 2 + samples[i, 1] ** 2 + samples[i, 2] ** 2)
    return out


@jit("float64(float32[:, ::1], int64)")
def intensity_g(samples: Floats, start: int) -> float:
    """The RMS of one second around a parabola, which takes out gravity and a deck's slow roll."""
    middle = (RATE_HZ - 1) / 2
    mean_square = (RATE_HZ**2 - 1) / 12
    curve_power = RATE_HZ * (RATE_HZ**2 - 1) * (RATE_HZ**2 - 4) / 180
    left = 0.0
    for k in range(3):
        level = slope = curve = power = 0.0
        for i in range(RATE_HZ):
            value = float(samples[start + i, k]) * 1.0 - samples[start, k]
            level += value
            slope += value * (i - middle)
            curve += value * ((i - middle) ** 2 - mean_square)
            power += value * value
        left += power - (level**2 + slope**2 / mean_square) / RATE_HZ - curve**2 / curve_power
    return math.sqrt(max(left, 0.0) / RATE_HZ)


@jit("float64(float32[:, ::1])")
def vertical_share(samples: Floats) -> float:
    """The share of the movement's power that lies along gravity. Steps have a third or more."""
    power = samples[:, 0].var() + samples[:, 1].var() + samples[:, 2].var()
    return float(magnitudes(samples).var() / (power + 1e-9))


@jit("UniTuple(float64, 2)(float64[:, ::1], int64, int64)", fastmath=True)
def rhythm(values: NDArray[np.float64], shortest: int, longest: int) -> tuple[float, float]:
    """The period in samples of `values` (axes, samples), and its correlation; (0, 0) if none.

    The shortest lag that correlates nearly as well as the best one wins, so that two cycles are
    not taken for one.
    """
    axes, count = values.shape
    centred = np.empty((axes, count))
    power = 1e-9
    for k in range(axes):
        mean = values[k].mean()
        for i in range(count):
            centred[k, i] = values[k, i] - mean
            power += centred[k, i] ** 2 / count
    match = np.zeros(longest + 2)
    for lag in range(shortest - 1, longest + 2):
        total = 0.0
        for k in range(axes):
            early = centred[k, : count - lag]
            late = centred[k, lag:]
            for i in range(count - lag):
                total += early[i] * late[i]
        match[lag] = total / (count - lag) / power
    peaks = [i for i in range(shortest, longest + 1) if match[i - 1] < match[i] >= match[i + 1]]
    best = 0.0
    for lag in peaks:
        best = max(best, match[lag])
    for lag in peaks:
        if match[lag] > 0.7 * best:
            before = match[lag - 1]
            at = match[lag]
            after = match[lag + 1]
            return lag + (before - after) / (2 * (before - 2 * at + after)), min(at, 1.0)
    return 0.0, 0.0
