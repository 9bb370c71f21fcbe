"""Names a fall once, and follows it until the wearer is up again."""

import math

import msgspec

from buddyline.v1.motion_pb2 import MotionEvent, MotionResult

from .impacts import direction_before, find_impact
from .posture import Posture
from .vectors import Vector, angle_deg, mean_vector
from .window import NOW, RATE_HZ, Floats

UPRIGHT_DEG = 35.0
SAME_FALL_S = 4
_RECOVERED_S = 5
_SETTLED_S = 5
"""Somebody who went down unseen, and moves later than this, has most likely lain down."""
_STILL_G = 0.05
"""More than for plain stillness: panting or a twitch after a fall is no sign of getting up."""


class Falls(msgspec.Struct):
    """The last fall, until the wearer is up again."""

    fell_s: float | None = None
    up_before: Vector = (0.0, 0.0, 0.0)
    upright_s: int = 0
    still_s: int = 0
    is_unseen: bool = False
    """They went down, but no impact was seen. A gap may hide it."""
    is_slump: bool = False
    """There was no gap either: they sank down, as in a faint."""

    def note_down(
        self, time_s: float, up: Vector, *, is_unseen: bool, is_slump: bool = False
    ) -> None:
        """They lie. If that was known, the stillness that has been counted stands."""
        if self.fell_s is None:
            self.up_before = up
            self.upright_s = 0
            self.still_s = 0
        self.fell_s = time_s
        self.is_unseen = is_unseen
        self.is_slump = is_slump


def detect_fall(
    state: Falls, posture: Posture, samples: Floats, site: str, time_s: int
) -> MotionEvent | None:
    """Look for a fall in the second that ends at `time_s`."""
    at, impact_g = find_impact(samples, site)
    fell_s = time_s - (NOW - 1 - at) / RATE_HZ
    is_known = state.fell_s is not None and fell_s - state.fell_s < SAME_FALL_S
    if not at or (is_known and not state.is_unseen):
        return None
    before = direction_before(samples, at)
    soon = mean_vector(samples, at + 6, at + 20)
    if posture.is_worn and posture.up is not None:
        if angle_deg(soon, posture.up) < min(UPRIGHT_DEG, angle_deg(before, posture.up)):
            return None  # They sprang up.
        before = posture.up
    else:
        posture.has_changed = True
    posture.up = before
    posture.is_worn = True
    state.fell_s = fell_s
    state.up_before = before
    state.upright_s = 0
    state.still_s = 0
    state.is_unseen = False
    return MotionEvent(time_s=round(fell_s, 2), kind="fall", impact_g=impact_g)


def follow_fall(state: Falls, samples: Floats | None, row: MotionResult) -> None:
    """Say how long ago the fall was and how long they have lain still. A gap ends neither."""
    if state.fell_s is None:
        return
    if samples is not None:
        tilt_deg = angle_deg(mean_vector(samples, NOW - RATE_HZ, NOW), state.up_before)
        is_up = tilt_deg < UPRIGHT_DEG or row.activity == "walking"
        state.upright_s = state.upright_s + 1 if is_up else 0
        state.still_s = 0 if row.intensity_g > _STILL_G else state.still_s + 1
    has_stirred = state.is_unseen and not state.still_s and row.time_s - state.fell_s > _SETTLED_S
    if state.upright_s >= _RECOVERED_S or (has_stirred and samples is not None):
        state.fell_s = None
        return
    if state.is_unseen:
        if samples is not None and state.is_slump:
            row.still_after_slump_s = state.still_s
        elif samples is not None:
            row.still_after_gap_s = state.still_s
        return
    row.since_fall_s = max(0, math.floor(row.time_s - state.fell_s))
    if samples is not None:
        row.still_after_fall_s = state.still_s
