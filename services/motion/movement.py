"""How much a wearer moves. This needs no model, no gravity and no particular site."""

from bisect import bisect

import msgspec
import numpy as np

from buddyline.dsp.jit import jit
from buddyline.v1.motion_pb2 import MotionResult

from .sensors import Sensors
from .vectors import angle_deg, intensity_g, length, magnitudes, mean_vector
from .window import NOW, RATE_HZ, WINDOW_S, Floats

_STILL_G = 0.02
_STILL_DPS = 30.0
"""Above what a rolling deck does to a body that lies on it."""
_STILL_JOINT_DPS = 5.0
_ACTIVE_G = 0.06
_BRIDGED_GAP_S = 5
_EXERTION = ("rest", "light", "moderate", "vigorous")
_EXERTION_FROM_G = (0.03, 0.12, 0.4)


class Movement(msgspec.Struct):
    """Running totals of movement and of rest."""

    still_s: int = 0
    gap_s: int = 0
    effort_g: float | None = None
    sedentary_s: int = 0
    sedentary_total_s: int = 0


@jit("boolean(float32[:, ::1], int64)")
def has_gravity(samples: Floats, seen: int) -> bool:
    """Whether most nearby seconds feel a pull near 1 g, or all feel at least the Moon's."""
    strong = nearby = 0
    weakest = np.inf
    for age in range(WINDOW_S):
        if seen >> age & 1:
            start = (WINDOW_S - 1 - age) * RATE_HZ
            pull = length(mean_vector(samples, start, start + RATE_HZ))
            weakest = min(weakest, pull)
            nearby += age < 5
            strong += age < 5 and pull > 0.6
    return 2 * strong > nearby or weakest > 0.15


@jit("UniTuple(float64, 3)(float32[:, ::1])")
def _measure(samples: Floats) -> tuple[float, float, float]:
    """The second's intensity in g, the path of its tilt in degrees, and its net turn."""
    start = NOW - RATE_HZ
    frame = RATE_HZ // 5
    first = before = mean_vector(samples, start - frame, start)
    path_deg = 0.0
    for at in range(start, NOW, frame):
        direction = mean_vector(samples, at, at + frame)
        path_deg += angle_deg(before, direction)
        before = direction
    if min(length(first), length(before)) < 0.15:  # Without gravity there is no tilt.
        return intensity_g(samples, start), np.nan, 0.0
    return intensity_g(samples, start), path_deg, angle_deg(first, before)


def exertion_of(effort_g: float) -> str:
    """The name of an intensity that has lasted some seconds."""
    return _EXERTION[bisect(_EXERTION_FROM_G, effort_g)]


def measure_movement(
    state: Movement, sensors: Sensors, main: str | None, row: MotionResult
) -> bool:
    """Fill in intensity, stillness and a coarse activity. False if no sensor had signal.

    The figures are those of the `main` sensor, but any sensor's movement ends stillness.
    """
    known = moving = False
    for site, window in sorted(sensors.acceleration.items()):
        if window.present:
            intensity, path_deg, turn_deg = _measure(window.samples)
            moving |= intensity > _STILL_G or turn_deg > _STILL_DPS
            if site == main or not known:
                row.intensity_g = intensity
                rate_dps = path_deg
                if (gyroscope := sensors.rotation.get(site)) and gyroscope.present:
                    rate_dps = magnitudes(gyroscope.samples[NOW - RATE_HZ : NOW]).mean()
            known = True
    shown_g = row.intensity_g
    if known:
        if rate_dps == rate_dps:
            row.motion_rate_dps = rate_dps
        effort_g = shown_g if state.effort_g is None else state.effort_g
        state.effort_g = effort_g = effort_g + 0.15 * (shown_g - effort_g)
        row.exertion = exertion_of(effort_g)
    active = shown_g > _ACTIVE_G
    for window in sensors.joints.values():
        if window.present:
            known = True
            if np.ptp(window.samples[NOW - RATE_HZ : NOW]) > _STILL_JOINT_DPS:
                moving = active = True

    state.gap_s = 0 if known else state.gap_s + 1
    if moving or state.gap_s > _BRIDGED_GAP_S:
        state.still_s = 0
    elif known:
        state.still_s += 1
    if known:
        row.still_s = state.still_s
        row.activity = "active" if active else "resting"
    return known


def count_sedentary(state: Movement, row: MotionResult) -> None:
    """Add up sitting and lying. Seconds of unknown posture neither count nor end a bout."""
    if row.reason:
        return
    if row.activity in ("sitting", "lying"):
        state.sedentary_s += 1
        state.sedentary_total_s += 1
    else:
        state.sedentary_s = 0
    row.sedentary_s = state.sedentary_s
    row.sedentary_total_s = state.sedentary_total_s
