"""A sensor's orientation from its gyroscope, pulled towards gravity (Mahony et al., 2008)."""

import math

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .vectors import Vector, length
from .window import RATE_HZ, Floats

FRAME_HZ = 5
_PULL_PER_S = 1.0
_PULL_ALONE_PER_S = 8.0
"""Without a gyroscope, gravity is all there is to follow."""


def level_with(up: Vector) -> NDArray[np.float64]:
    """The quaternion (w, x, y, z) of the smallest turn that brings `up` to the z axis."""
    turn = np.array([length(up) + up[2], up[1], -up[0], 0.0])
    size = float(np.linalg.norm(turn))
    return turn / size if size > 1e-6 else np.array([0.0, 1.0, 0.0, 0.0])


@jit()
def _up(w: float, x: float, y: float, z: float) -> Vector:
    return 2 * (x * z - w * y), 2 * (w * x + y * z), w * w - x * x - y * y + z * z


@jit("float64[:, ::1](float64[::1], float32[:, ::1], float32[:, ::1])")
def track(quaternion: NDArray[np.float64], acc_g: Floats, gyro_dps: Floats) -> NDArray[np.float64]:
    """Advance `quaternion` in place, and return "up" in the sensor's axes at `FRAME_HZ`.

    Pass no rows of `gyro_dps` for a sensor without one.
    """
    frame = RATE_HZ // FRAME_HZ
    ups = np.empty((len(acc_g) // frame, 3))
    w, x, y, z = quaternion
    for i in range(len(acc_g)):
        ax = acc_g[i, 0]
        ay = acc_g[i, 1]
        az = acc_g[i, 2]
        size = math.sqrt(ax * ax + ay * ay + az * az) + 1e-9
        trust = max(0.0, 1 - 2 * abs(size - 1))
        pull = trust / size * (_PULL_PER_S if len(gyro_dps) else _PULL_ALONE_PER_S)
        ux, uy, uz = _up(w, x, y, z)
        p = pull * (ay * uz - az * uy)
        q = pull * (az * ux - ax * uz)
        r = pull * (ax * uy - ay * ux)
        if len(gyro_dps):
            p += math.radians(gyro_dps[i, 0])
            q += math.radians(gyro_dps[i, 1])
            r += math.radians(gyro_dps[i, 2])
        p = p / (2 * RATE_HZ)
        q = q / (2 * RATE_HZ)
        r = r / (2 * RATE_HZ)
        w, x, y, z = (
            w - x * p - y * q - z * r,
            x + w * p + y * r - z * q,
            y + w * q + z * p - x * r,
            z + w * r + x * q - y * p,
        )
        norm = math.sqrt(w * w + x * x + y * y + z * z)
        w = w / norm
        x = x / norm
        y = y / norm
        z = z / norm
        if (i + 1) % frame == 0:
            for k, part in enumerate(_up(w, x, y, z)):
                ups[i // frame, k] = part
    quaternion[0] = w
    quaternion[1] = x
    quaternion[2] = y
    quaternion[3] = z
    return ups
