"""Breathing from the tilt of an accelerometer on the chest of someone who keeps still.

The thesis reads the axis that faces outwards. A strap can sit any way round, so this takes the
direction in which the sensor moves most.
"""

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .breaths import find_breaths, summarise
from .curve import noise_of, smooth
from .fusion import WINDOW_S, Estimate

INPUT_HZ = 50
RATE_HZ = 10

_KEPT = 40 * RATE_HZ
_MOVING_G = 0.05
_DEPTHS_G = (0.002, 0.12)
_LEAST_QUALITY = 0.6  # At the bar set for a belt, swaying would pass too often.


class ChestMotion(msgspec.Struct):
    """The acceleration in g since the wearer last moved, a row for each sample."""

    tilts: NDArray[np.float32] = msgspec.field(default_factory=lambda: np.empty((0, 3), np.float32))


def add_tilt(chest: ChestMotion, second: NDArray[np.float32] | None) -> None:
    """Append one second at the lower rate, or start again if it holds movement or a gap."""
    chest.tilts = chest.tilts[:0] if second is None else _extended(chest.tilts, second)


@jit("float32[:, ::1](float32[:, ::1], float32[:, ::1])")
def _extended(tilts: NDArray[np.float32], second: NDArray[np.float32]) -> NDArray[np.float32]:
    kept = min(len(tilts), _KEPT - RATE_HZ)
    stride = INPUT_HZ // RATE_HZ
    variance = 0.0
    out = np.zeros((kept + RATE_HZ, 3), np.float32)
    old = tilts[len(tilts) - kept :]
    for row in range(kept):
        for axis in range(3):
            out[row, axis] = old[row, axis]
    for axis in range(3):
        mean = second[:, axis].mean()
        for index in range(INPUT_HZ):
            out[kept + index // stride, axis] += second[index, axis] / stride
            variance += (second[index, axis] - mean) ** 2 / INPUT_HZ
    return out if variance < _MOVING_G**2 else out[:0]


@jit("float32[::1](float32[:, ::1])")
def main_direction(tilts: NDArray[np.float32]) -> NDArray[np.float32]:
    """Project on the first principal axis of the changes over half a second, which ignore drift."""
    lag = RATE_HZ // 2
    x = 0.53
    y = 0.62
    z = 0.58
    for _ in range(6):  # Power iteration, as only the first axis is needed.
        next_x = next_y = next_z = 0.0
        for index in range(lag, len(tilts)):
            now = tilts[index]
            before = tilts[index - lag]
            dx = now[0] - before[0]
            dy = now[1] - before[1]
            dz = now[2] - before[2]
            along = dx * x + dy * y + dz * z
            next_x = next_x + along * dx
            next_y = next_y + along * dy
            next_z = next_z + along * dz
        size = np.sqrt(next_x**2 + next_y**2 + next_z**2) + 1e-300
        x = next_x / size
        y = next_y / size
        z = next_z / size
    projected = np.empty(len(tilts), np.float32)
    for index in range(len(tilts)):
        projected[index] = tilts[index, 0] * x + tilts[index, 1] * y + tilts[index, 2] * z
    return projected


def estimate_from_tilt(chest: ChestMotion) -> Estimate | None:
    """The rate, after 30 s of stillness. It gives no inhale time: the curve may be upside down."""
    if len(chest.tilts) < WINDOW_S * RATE_HZ:
        return None
    samples = main_direction(chest.tilts)
    breaths, depth_g = find_breaths(smooth(samples, RATE_HZ), RATE_HZ, 0.0, False)
    if not max(_DEPTHS_G[0], 2 * noise_of(samples)) < depth_g < _DEPTHS_G[1]:
        return None
    rate_per_min, quality, _, _ = summarise(breaths, WINDOW_S)
    return Estimate("chest_motion", rate_per_min, quality) if quality >= _LEAST_QUALITY else None
