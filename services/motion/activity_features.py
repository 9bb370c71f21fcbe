"""Describes a trunk sensor's window by tilt, vertical velocity and rhythm, using no axis."""

import math

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .vectors import angle_deg, intensity_g, length, magnitudes, mean_vector, rhythm
from .window import LENGTH, NOW, RATE_HZ, WINDOW_S, Floats

MOVES = (
    "staying", "walking", "running", "active",
    "stand_to_sit", "sit_to_stand", "lying_down", "lie_to_sit", "lie_to_stand",
)  # fmt: skip
"""What the activity model tells apart. A change of posture is named as it ends."""

_BIN = 10
_BINS = LENGTH // _BIN
FEATURES = 3 * _BINS + WINDOW_S + 12


@jit("UniTuple(float64, 2)(float32[:, ::1])")
def step_rhythm(samples: Floats) -> tuple[float, float]:
    """Steps per minute over the last 4 s, and how regular they are (0 to 1)."""
    period, regularity = rhythm(magnitudes(samples[-4 * RATE_HZ :]).reshape(1, -1), 6, 22)
    return (60 * RATE_HZ / period if period else 0.0), regularity


def guess_moves(samples: Floats) -> Floats:
    """A stand-in for the model's answer: regular steps are walking, and all else is staying."""
    moves = np.zeros(len(MOVES), np.float32)
    moves[int(intensity_g(samples, NOW - RATE_HZ) > 0.1 and step_rhythm(samples)[1] > 0.4)] = 1.0
    return moves


@jit()
def _vertical_velocity_m_s(vertical_g: NDArray[np.float64]) -> NDArray[np.float64]:
    """Integrate, less a running mean of 4.4 s that takes out sensor bias and a ship's heave."""
    velocity = np.empty(_BINS)
    out = np.empty(_BINS)
    level_g = vertical_g.mean()
    total_g = 0.0
    for i in range(_BINS):
        total_g += vertical_g[i] - level_g
        velocity[i] = total_g * 9.81 * _BIN / RATE_HZ
    for i in range(_BINS):
        reach = min(5, i, _BINS - 1 - i)
        out[i] = velocity[i] - velocity[i - reach : i + reach + 1].mean()
    return out


@jit("float32[::1](float32[:, ::1])")
def activity_features(samples: Floats) -> Floats:
    """The activity model's input for one window."""
    out = np.empty(FEATURES, np.float32)
    sizes = magnitudes(samples)
    gravity = sizes.mean() + 1e-6
    first = mean_vector(samples, 0, RATE_HZ)
    last = mean_vector(samples, LENGTH - 15, LENGTH)
    vertical = np.empty(_BINS)
    for i in range(_BINS):
        direction = mean_vector(samples, i * _BIN, (i + 1) * _BIN)
        vertical[i] = length(direction) / gravity
        out[i] = math.sqrt(angle_deg(direction, last))
        out[_BINS + i] = math.sqrt(angle_deg(direction, first))
    velocity = _vertical_velocity_m_s(vertical)
    for i in range(_BINS):
        out[2 * _BINS + i] = math.asinh(4 * velocity[i])
    for second in range(WINDOW_S):
        out[3 * _BINS + second] = math.log(intensity_g(samples, second * RATE_HZ) + 0.015)

    recent = velocity[5:]
    near = sizes[NOW - 2 * RATE_HZ : NOW + RATE_HZ]
    cadence, regularity = step_rhythm(samples)
    rest = out[3 * _BINS + WINDOW_S :]
    rest[0] = recent.max()
    rest[1] = recent.min()
    rest[2] = recent.max() + recent.min()
    rest[3] = np.cbrt((recent**3).sum())
    rest[4] = out[5:_BINS].max()
    rest[5] = out[_BINS : 2 * _BINS].max()
    rest[6] = math.log(near.std() + 0.015)
    rest[7] = min(near.max(), 2.0)
    rest[8] = near.min()
    rest[9] = math.log(sizes[NOW:].std() + 0.015)
    moving = min(1.0, near.std() / 0.05)  # The rhythm of noise means nothing.
    rest[10] = moving * cadence / 100
    rest[11] = moving * regularity
    return out
