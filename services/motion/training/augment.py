"""Ways in which the same movement reaches a sensor differently."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ..window import INPUT_HZ, LENGTH, NOW, RATE_HZ, Floats

Array = NDArray[np.float64]


def resampled(samples: Array, from_hz: float, to_hz: float) -> Array:
    """Interpolate to another rate."""
    at = np.arange(0, len(samples) - 1e-6, from_hz / to_hz)
    return np.column_stack([np.interp(at, np.arange(len(samples)), axis) for axis in samples.T])


def at_window_rate(samples: Array, rate_hz: float, tempo: float = 1.0) -> Floats:
    """Samples as a `Window` holds them, played `tempo` times as fast."""
    fast = resampled(samples, rate_hz * tempo, INPUT_HZ)
    pairs = len(fast) // 2
    return np.ascontiguousarray((fast[: 2 * pairs : 2] + fast[1::2]) / 2, np.float32)


def windows_of(samples: Floats, ends: NDArray[np.int64]) -> Floats:
    """The windows whose described second stops at each of `ends`, padded as the stage pads."""
    before = np.tile(samples[:RATE_HZ].mean(axis=0), (NOW, 1))
    padded = np.vstack([before, samples, np.tile(samples[-1], (LENGTH - NOW, 1))])
    return np.asarray(padded[ends[:, None] + np.arange(LENGTH)])


def turned(samples: Array, matrix: Array) -> Array:
    """The same movement from a sensor mounted otherwise. A mirror reverses the sense of turns."""
    out = samples.copy()
    out[:, :3] = samples[:, :3] @ matrix.T
    if samples.shape[1] == 6:
        out[:, 3:] = samples[:, 3:] @ matrix.T * np.linalg.det(matrix)
    return out


def any_rotation(rng: np.random.Generator) -> Array:
    """A rotation drawn evenly from all."""
    return np.asarray(Rotation.from_quat(rng.normal(size=4)).as_matrix())


def crooked(rng: np.random.Generator, spread_deg: float, count: int | None = None) -> Array:
    """One rotation or `count`, with this standard deviation about each axis."""
    turns_deg = rng.normal(0, spread_deg, 3 if count is None else (count, 3))
    return np.asarray(Rotation.from_rotvec(turns_deg, degrees=True).as_matrix())


def level_axis(up: Array, rng: np.random.Generator) -> Array:
    """A random unit vector at right angles to `up`."""
    axis = np.cross(up, rng.normal(size=3))
    return np.asarray(axis / np.linalg.norm(axis))


def leaned(samples: Array, axis: Array, angles_rad: Array) -> Array:
    """Turn each sample about `axis` by its own angle."""
    cos = np.cos(angles_rad)[:, None]
    sin = np.sin(angles_rad)[:, None]
    along = np.outer(samples @ axis, axis)
    return np.asarray(along + (samples - along) * cos + np.cross(axis, samples) * sin)


def on_rolling_deck(samples: Array, rate_hz: float, rng: np.random.Generator) -> Array:
    """Add a roll of 5-15 degrees every 6-15 s, felt up to 5 m above and beside the ship's axis."""
    amplitude_rad = np.radians(rng.uniform(5, 15))
    speed = 2 * np.pi / rng.uniform(6, 15)
    roll = amplitude_rad * np.sin(speed * np.arange(len(samples)) / rate_hz + rng.uniform(0, 7))
    above_m = rng.uniform(0, 5)
    beside_m = rng.uniform(-5, 5)
    swing_g_per_m = speed**2 * roll / 9.81
    axis = level_axis(np.nanmedian(samples, axis=0), rng)
    heave = 1 + beside_m * swing_g_per_m[:, None]
    return np.asarray(leaned(samples, axis, roll + above_m * swing_g_per_m) * heave)
