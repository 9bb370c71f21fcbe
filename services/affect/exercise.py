"""Tells exercise, which raises the same signs as stress, from gestures."""

from collections.abc import Sequence

import msgspec

from buddyline.v1.motion_pb2 import MotionResult

from .measures import WINDOW_S

_TRAVELLING = frozenset({"walking", "running", "swimming"})
_EFFORT_G = 0.08
_TO_BEGIN_S = 20
_TO_GO_ON_S = 17
"""Of the last twenty seconds. Gestures come in bursts, and a gait does not pause."""
_LONGEST_RECOVERY_S = 180


class Exercise(msgspec.Struct):
    """Recent effort."""

    active_before_s: int = 0
    recovery_s: int = 0

    def add(self, motion: Sequence[MotionResult]) -> bool:
        """Take one window. True in exercise, and for as long again after it, up to 3 minutes."""
        active_s = sum(r.intensity_g > _EFFORT_G or r.activity in _TRAVELLING for r in motion)
        recovering = self.recovery_s > 0
        exercising = active_s + self.active_before_s >= (_TO_GO_ON_S if recovering else _TO_BEGIN_S)
        self.active_before_s = active_s
        change_s = WINDOW_S if exercising else -WINDOW_S
        self.recovery_s = min(max(self.recovery_s + change_s, 0), _LONGEST_RECOVERY_S)
        return exercising or recovering
