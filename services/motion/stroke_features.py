"""Turns a wrist sensor's window into axes of its own, so that mounting and side do not matter."""

import math

import numpy as np

from buddyline.dsp.jit import jit

from .vectors import Vector, length, mean_vector
from .window import Floats

STROKES = ("not_swimming", "front_crawl", "breaststroke", "backstroke", "butterfly", "turn")
"""What a stroke model tells apart. A turn is never reported: the stroke before it goes on."""


@jit()
def _unit(a: Vector) -> Vector:
    size = length(a)
    return a[0] / size, a[1] / size, a[2] / size


@jit()
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@jit("float32[:, ::1](float32[:, ::1])")
def own_axes(samples: Floats) -> Floats:
    """Samples along their mean, along their main swing across it, and along what is left.

    The last two point to where their values have the longer tail. Any rotation or mirror image of
    the input therefore gives the same output.
    """
    mean = mean_vector(samples, 0, len(samples))
    along = _unit(mean) if length(mean) > 1e-6 else (1.0, 0.0, 0.0)
    x = abs(along[0])
    y = abs(along[1])
    z = abs(along[2])
    least = 0 if x <= min(y, z) else 1 if y <= z else 2
    first = _unit(_cross(along, (1.0 * (least == 0), 1.0 * (least == 1), 1.0 * (least == 2))))
    second = _cross(along, first)
    out = np.empty((len(samples), 3), np.float32)
    spread = shared = 0.0
    for i in range(len(samples)):
        for k, axis in enumerate((along, first, second)):
            out[i, k] = samples[i, 0] * axis[0] + samples[i, 1] * axis[1] + samples[i, 2] * axis[2]
        spread += out[i, 1] ** 2 - out[i, 2] ** 2
        shared += 2 * out[i, 1] * out[i, 2]
    angle = math.atan2(shared, spread) / 2
    cos = math.cos(angle)
    sin = math.sin(angle)
    for i in range(len(samples)):
        out[i, 1], out[i, 2] = cos * out[i, 1] + sin * out[i, 2], cos * out[i, 2] - sin * out[i, 1]
    for k in (1, 2):
        if (out[:, k] ** 3).sum() < 0:
            for i in range(len(out)):
                out[i, k] = -out[i, k]
    return out


@jit("float32[:, ::1](float32[:, ::1])")
def stroke_features(samples: Floats) -> Floats:
    """The stroke network's input: the three own axes and the magnitude, with peaks compressed."""
    axes = own_axes(samples)
    out = np.empty((len(samples), 4), np.float32)
    for i in range(len(samples)):
        size = math.sqrt(axes[i, 0] ** 2 + axes[i, 1] ** 2 + axes[i, 2] ** 2)
        for k in range(3):
            out[i, k] = axes[i, k] * 2 / (1 + size)
        out[i, 3] = 4 * (size - 1) / (size + 1)
    return out
