"""Segments, joints and motion rates of a body suit (CADDY diver report, section 4).

Without a compass the heading between two sensors is unknown. A derived joint angle is therefore
the difference between its segments' tilts from the reference pose. That never drifts and ignores
how sensors are mounted. It is exact when one segment stays put or both tilt the same way, and
otherwise too small.
"""

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.dynamics import WINDOW_S, dynamic_features
from buddyline.v1.motion_pb2 import Motion, MotionResult

from .orientation import FRAME_HZ, level_with, track
from .sensors import TRUNK_SITES, Sensors
from .vectors import Vector, length, mean_vector
from .window import LENGTH, NOW, RATE_HZ

_LIMBS = (
    ("upper_arm", "arm", "forearm", "wrist", "hand"),
    ("thigh", "leg", "shank", "shin", "ankle", "foot"),
)
_LOWER_BODY = (*_LIMBS[1], "hip", "knee", "femur", "tibia", "toe")
_CHANNELS = ("motion_rate", "upper_motion_rate", "lower_motion_rate")
_DYNAMICS_EVERY_S = 10
_NO_GYROSCOPE = np.zeros((0, 3), np.float32)
_FRAME = RATE_HZ // FRAME_HZ

Angles = NDArray[np.float64]
"""Degrees at `FRAME_HZ` over one second, from the last frame of the second before."""


class BodyPart(msgspec.Struct, array_like=True):
    """One sensor's orientation, and its "up" in the last frame."""

    quaternion: NDArray[np.float64]
    up: NDArray[np.float64]


class Suit(msgspec.Struct):
    """A suit's segments and calibration, and its recent motion rates (whole, upper, lower)."""

    segments: dict[str, BodyPart] = {}
    reference: dict[str, Vector] = {}
    calibrated: set[str] = set()
    rates_dps: NDArray[np.float64] | None = None


def is_suit(sensors: Sensors, placement: str) -> bool:
    """A strap and a wristband are no suit, unless the wearer is enrolled with one."""
    return bool(sensors.joints) or len(sensors.acceleration) >= (2 if placement == "body" else 3)


def calibrate(state: Suit, sensors: Sensors) -> None:
    """Take the newest second as the T-pose, for each sensor that feels gravity in it."""
    for site, window in sensors.acceleration.items():
        up = mean_vector(window.samples, LENGTH - RATE_HZ, LENGTH)
        if window.seen & 1 and length(up) > 0.5:
            state.reference[site] = up
            state.calibrated.add(site)


def describe_suit(state: Suit, sensors: Sensors, row: MotionResult, message: Motion) -> None:
    """Add the second's segments, joints and motion rates, and every 10 s their dynamics."""
    tilts = _tilts(state, sensors, row.time_s, message)
    joints = {}
    for site, tilt in tilts.items():
        parent = _parent(site, tilts)
        joints[f"{parent}/{site}" if parent else site] = tilt - tilts[parent] if parent else tilt
    for name, window in sorted(sensors.joints.items()):
        if window.present:
            frames = window.samples[NOW - RATE_HZ - _FRAME : NOW, 0].reshape(-1, _FRAME)
            joints[name] = np.unwrap(frames[:, -1].astype(np.float64), period=360)

    rates = np.zeros((len(_CHANNELS), FRAME_HZ))
    has_part = [False] * len(_CHANNELS)
    for name, angles in joints.items():
        speed = np.abs(angles[1:] - angles[:-1]) * FRAME_HZ
        part = 2 if any(word in name.rpartition("/")[2] for word in _LOWER_BODY) else 1
        rates[part] += speed
        has_part[0] = has_part[part] = True
        angle_deg = angles[-1] if name in sensors.joints else abs(angles[-1])
        message.body_joints.add(
            time_s=row.time_s, joint=name, angle_deg=angle_deg, motion_rate_dps=speed.mean()
        )
    rates[0] = rates[1] + rates[2]
    for part, channel in enumerate(_CHANNELS):
        if has_part[part]:
            setattr(row, f"{channel}_dps", rates[part].mean())
        else:
            rates[part] = np.nan
    _add_dynamics(state, rates, row.time_s, message)


def _tilts(state: Suit, sensors: Sensors, time_s: float, message: Motion) -> dict[str, Angles]:
    tilts = {}
    second = slice(NOW - RATE_HZ, NOW)
    for site, window in sorted(sensors.acceleration.items()):
        if not window.present:
            state.segments.pop(site, None)
            continue
        if site not in state.segments:
            felt = mean_vector(window.samples, second.start, second.stop)
            up = felt if length(felt) > 0.15 else (0.0, 0.0, 1.0)
            state.segments[site] = BodyPart(level_with(up), np.array(up) / length(up))
            state.reference.setdefault(site, up)
        segment = state.segments[site]
        gyroscope = sensors.rotation.get(site)
        gyro_dps = gyroscope.samples[second] if gyroscope and gyroscope.present else _NO_GYROSCOPE
        ups = np.vstack([segment.up, track(segment.quaternion, window.samples[second], gyro_dps)])
        segment.up = ups[-1].copy()
        reference = state.reference[site]
        tilts[site] = np.degrees(np.arccos((ups @ reference / length(reference)).clip(-1, 1)))
        w, x, y, z = segment.quaternion.tolist()
        message.body_segments.add(
            time_s=time_s, site=site, w=w, x=x, y=y, z=z, tilt_deg=tilts[site][-1],
            calibrated=site in state.calibrated,
        )  # fmt: skip
    return tilts


def _parent(site: str, present: dict[str, Angles]) -> str | None:
    """The next sensor towards the trunk, or `None` for the trunk's own."""
    side, _, part = site.partition("_")
    for limb in _LIMBS:
        if part in limb:
            for nearer in reversed(limb[: limb.index(part)]):
                if f"{side}_{nearer}" in present:
                    return f"{side}_{nearer}"
    trunk = next((name for name in TRUNK_SITES if name in present), None)
    return None if trunk == site else trunk


def _add_dynamics(state: Suit, rates: NDArray[np.float64], time_s: float, message: Motion) -> None:
    if state.rates_dps is None:
        state.rates_dps = np.full((len(_CHANNELS), WINDOW_S * FRAME_HZ), np.nan)
    state.rates_dps = np.hstack([state.rates_dps[:, FRAME_HZ:], rates])
    if time_s % _DYNAMICS_EVERY_S == 0:
        for channel, values in zip(_CHANNELS, state.rates_dps, strict=True):
            if known := dynamic_features(values, FRAME_HZ).known():
                message.motion_dynamics.add(time_s=time_s, channel=channel, **known)
