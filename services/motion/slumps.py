"""Tells sinking to the ground, as in a faint, from lying down on purpose.

People lie down in stages: they turn, bend, sit and swing their legs up. A body that gives way goes
over at once, or in one sweep.
"""

import numpy as np

from buddyline.dsp.jit import jit

from .vectors import Vector, angle_deg, intensity_g, mean_vector
from .window import LENGTH, RATE_HZ, Floats

_FLAT_DEG = 70.0
"""More than for lying, as people work bent over."""
_AT_ONCE_S = 1.2
_SWEEP_S = 2.5
_WORKER_SWEEP_S = 3.5
_DETOUR_DEG = 10.0
_CALM_G = 0.03
_STIRRING_G = 0.06
_STEP = RATE_HZ // 5
_SPAN = 3 * _STEP


def has_slumped(samples: Floats, up: Vector, *, is_worker: bool) -> bool:
    """Ask when somebody on their feet has just tipped over. A worker has no bed to go to."""
    if angle_deg(mean_vector(samples, LENGTH - _SPAN, LENGTH), up) < _FLAT_DEG:
        return False
    began, took_s, detour_deg = _descent(samples)
    if _was_prepared(samples, began):
        return False
    longest_s = _WORKER_SWEEP_S if is_worker else _SWEEP_S
    return took_s <= _AT_ONCE_S or (took_s <= longest_s and detour_deg < _DETOUR_DEG)


def _was_prepared(samples: Floats, began: int) -> bool:
    """Somebody who stood calmly, and then stirred for 2 s before tipping, has sat down first."""
    stirred = began - 2 * RATE_HZ
    if stirred < RATE_HZ // 2:
        return False
    before_g, *since_g = (intensity_g(samples, at) for at in (0, stirred, stirred + RATE_HZ))
    return before_g < _CALM_G and min(since_g) > _STIRRING_G


@jit("Tuple((int64, float64, float64))(float32[:, ::1])")
def _descent(samples: Floats) -> tuple[int, float, float]:
    """Its first sample, its seconds, and the detour of its path in degrees.

    It runs from 20° off the first posture to 15° off the last.
    """
    path = [mean_vector(samples, at, at + _SPAN) for at in range(0, LENGTH - _SPAN + 1, _STEP)]
    before = mean_vector(samples, 0, 2 * RATE_HZ)
    left = 1
    while left < len(path) - 1 and angle_deg(path[left], before) < 20:
        left += 1
    arrived = len(path) - 1
    while arrived > left and angle_deg(path[arrived - 1], path[-1]) < 15:
        arrived -= 1
    turns_deg = np.array([angle_deg(path[i - 1], path[i]) for i in range(left, arrived + 1)])
    detour_deg = turns_deg.sum() - angle_deg(path[left - 1], path[arrived])
    return left * _STEP + _SPAN // 2, (arrived - left) * _STEP / RATE_HZ, detour_deg
