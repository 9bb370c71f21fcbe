"""Describes a suit's last seconds for the pose model, and follows its answers in time."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .sensors import Sensors
from .vectors import magnitudes
from .window import LOOK_AHEAD_S, RATE_HZ, Floats

OUTPUT_PREFIX = "pose_"
"""A pose model has an output for each pose, so that it carries its own names."""
SPAN_S = 6
_SHIPPED_LAYOUT = "left_arm+ left_leg+ right_arm+ right_leg+ torso+"
_LAGS = (1, 2, 4, 7, 11, 16, 23, 32)
_PER_STREAM = 17 + len(_LAGS)
_CHANGE = 1e-4
_FLOOR = 0.01
"""Added to each share of votes, since all the trees may overlook the true pose."""


class SuitWindow(NamedTuple):
    """A suit's recent samples, each shaped (channels, samples, axes), in the order of their names.

    A sensor without a gyroscope has zeros in `gyro_dps`.
    """

    acc_g: Floats
    gyro_dps: Floats
    joints_deg: Floats


class Poses(msgspec.Struct):
    """The belief in each pose."""

    belief: NDArray[np.float64] | None = None


def model_name(sensors: Sensors) -> str:
    """A pose model fits one set of channels, so each set has a name of its own."""
    sites = [site + "+" * (site in sensors.rotation) for site in sorted(sensors.acceleration)]
    layout = " ".join([*sites, *(f"@{joint}" for joint in sorted(sensors.joints))])
    return "poses" if layout == _SHIPPED_LAYOUT else f"poses_{zlib.crc32(layout.encode()):08x}"


def suit_window(sensors: Sensors) -> SuitWindow | None:
    """The recent seconds that every channel has, or `None` in a gap of more than a second."""
    seen = sensors.seen_by_all
    ages = [age for age in reversed(range(SPAN_S)) if seen >> age & 1]
    if len(ages) < 2 or not (seen >> LOOK_AHEAD_S & 1 or seen >> (LOOK_AHEAD_S - 1) & 5 == 5):
        return None
    return suit_samples(
        sensors, (np.arange(RATE_HZ) - RATE_HZ * np.array(ages)[:, None] - RATE_HZ).ravel()
    )


def suit_samples(sensors: Sensors, kept: NDArray[np.int64]) -> SuitWindow:
    """The samples of every window at the indices `kept`."""
    sites = sorted(sensors.acceleration)
    acc_g, gyro_dps = np.zeros((2, len(sites), len(kept), 3), np.float32)
    joints_deg = np.empty((len(sensors.joints), len(kept), 1), np.float32)
    for index, site in enumerate(sites):
        acc_g[index] = sensors.acceleration[site].samples.take(kept, axis=0)
        if site in sensors.rotation:
            gyro_dps[index] = sensors.rotation[site].samples.take(kept, axis=0)
    for index, joint in enumerate(sorted(sensors.joints)):
        joints_deg[index] = sensors.joints[joint].samples.take(kept, axis=0)
    return SuitWindow(acc_g, gyro_dps, joints_deg)


def pose_features(window: SuitWindow) -> Floats:
    """The pose model's input."""
    return _features(*window)


def follow_pose(state: Poses, names: Sequence[str], probabilities: Floats) -> str:
    """One step of a forward filter in which any pose may follow any other."""
    belief = (probabilities.astype(np.float64) + _FLOOR) ** 2
    if state.belief is not None and len(state.belief) == len(belief):
        belief *= state.belief + _CHANGE / len(belief)
    state.belief = belief / belief.sum()
    return names[int(belief.argmax())].removeprefix(OUTPUT_PREFIX)


@jit(fastmath=True)
def _dot(a: NDArray[np.float64], b: NDArray[np.float64]) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total / max(len(a), 1)


@jit()
def _stream(samples: Floats, up: NDArray[np.float64], floor: float, out: Floats) -> None:
    """Spread, shape and rhythm of three axes. `floor` is a spread that counts as none."""
    count = len(samples)
    swing = np.empty((3, count))
    vertical = np.zeros(count)
    for k in range(3):
        mean = samples[:, k].mean()
        for i in range(count):
            swing[k, i] = samples[i, k] - mean
            vertical[i] += samples[i, k] * up[k]
    powers = np.array([_dot(swing[k], swing[k]) + floor**2 for k in range(3)])
    power = powers.sum()
    sizes = magnitudes(samples)
    for k in range(3):
        out[k] = powers[k] / power
        out[3 + k] = _dot(swing[k], swing[(k + 1) % 3]) / power
    level = vertical.mean()
    vertical -= level
    spread = math.sqrt(_dot(vertical, vertical) + floor**2)
    slow = np.array([vertical[i : i + RATE_HZ].mean() for i in range(0, count, RATE_HZ)])
    out[6] = math.log(power) / 2
    out[7] = math.log(spread)
    out[8] = math.log(max(power - spread**2, floor**2)) / 2
    out[9] = math.asinh(_dot(vertical * vertical, vertical) / spread**3)
    out[10] = math.log(1 + _dot(vertical * vertical, vertical * vertical) / spread**4)
    out[11] = math.log(slow.std() + floor)
    out[12] = math.log(abs(level) + 20 * floor)
    out[13] = math.log(sizes.std() + floor)
    out[14] = math.log(sizes.mean() + 20 * floor)
    out[15] = (sizes.mean() - sizes.min()) / (sizes.std() + floor)
    out[16] = (out[:3] ** 2).sum() + 2 * (out[3:6] ** 2).sum()
    for i, lag in enumerate(_LAGS):
        out[17 + i] = sum([_dot(swing[k, :-lag], swing[k, lag:]) for k in range(3)]) / power


@jit("float32[::1](float32[:, :, ::1], float32[:, :, ::1], float32[:, :, ::1])")
def _features(acc_g: Floats, gyro_dps: Floats, joints_deg: Floats) -> Floats:
    sensors, count = acc_g.shape[:2]
    own = np.empty((sensors, 3 + 2 * _PER_STREAM), np.float32)
    ups = np.empty((sensors, 3))
    beats = np.empty((sensors, 2, count))
    for s in range(sensors):
        for k in range(3):
            ups[s, k] = acc_g[s, :, k].mean()
        pull_g = max(math.sqrt(3 * _dot(ups[s], ups[s])), 0.15)
        for k in range(3):
            own[s, k] = ups[s, k] = ups[s, k] / pull_g
        _stream(acc_g[s], ups[s], 0.002, own[s, 3 : 3 + _PER_STREAM])
        _stream(gyro_dps[s], ups[s], 0.4, own[s, 3 + _PER_STREAM :])
        for k, (sizes, floor) in enumerate(
            ((magnitudes(acc_g[s]), 0.01), (magnitudes(gyro_dps[s]), 2.0))
        ):
            mean = sizes.mean()
            spread = sizes.std() + floor
            for i in range(count):
                beats[s, k, i] = (sizes[i] - mean) / spread
    shared = [0.0][:0]
    for s in range(sensors):
        for other in range(s):
            shared.append((ups[s] * ups[other]).sum())
            shared.extend([_dot(beats[s, k], beats[other, k]) for k in range(2)])
    for joint in range(len(joints_deg)):
        angles = joints_deg[joint, :, 0].astype(np.float64)
        swing = angles - angles.mean()
        power = _dot(swing, swing) + 1.0
        shared.extend(
            [
                angles.mean(),
                math.log(power),
                math.log(np.abs(angles[1:] - angles[:-1]).mean() + 0.05),
            ]
        )
        shared.extend([_dot(swing[:-lag], swing[lag:]) / power for lag in _LAGS[2:]])
    return np.concatenate((own.ravel(), np.array(shared).astype(np.float32)))
