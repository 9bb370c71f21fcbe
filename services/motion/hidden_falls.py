"""Falls that the live samples do not show: in a gap, or in frames that came as backfill.

Either leaves somebody lying who was upright when last seen. If they then keep still, the man-down
countdown begins as after any fall.
"""

import msgspec

from buddyline.v1.commands_pb2 import StoredFall
from buddyline.v1.motion_pb2 import MotionResult

from .falls import SAME_FALL_S, UPRIGHT_DEG, Falls
from .posture import Posture
from .vectors import Vector, angle_deg, mean_vector
from .window import NOW, RATE_HZ, Floats

_DOWN_DEG = 58.0
_GOING_DOWN_S = 4
"""A fall takes fewer seconds than this from upright to lying, not counting a gap."""
_WORKER_GAP_S = 120
"""A worker has no reason to lie still, but after a longer gap `no_movement` is left to say so."""
_SUDDEN_S = 8
"""Others go to bed, but not from their feet within this time."""
_ON_THEIR_FEET_S = 3


class Hidden(msgspec.Struct):
    """The last time that the wearer was upright, and a report that waits for its second.

    Its times are those in the body, which rows trail by `behind_s`.
    """

    upright_s: float | None = None
    """`None` once they have been seen lying."""
    up: Vector = (0.0, 0.0, 0.0)
    stood_s: float | None = None
    seen_since_s: int = 0
    had_gap: bool = False
    reported_s: float | None = None
    is_report_unseen: bool = False
    behind_s: int = 0

    def shift(self, by_s: float) -> None:
        """Move to the seconds of another watch."""
        for name in ("upright_s", "stood_s", "reported_s"):
            if (time_s := getattr(self, name)) is not None:
                setattr(self, name, time_s + by_s)


def take_report(
    state: Hidden, falls: Falls, posture: Posture, report: StoredFall, time_s: float
) -> None:
    """Note a fall in stored frames. The live ones may have shown nothing but the person lying."""
    if len(report.up_g) != 3:  # They got up again.
        state.reported_s = None
        if falls.fell_s is not None and falls.fell_s - state.behind_s < time_s:
            falls.fell_s = None
        return
    state.reported_s = time_s
    state.is_report_unseen = report.unseen
    up = report.up_g[0], report.up_g[1], report.up_g[2]
    if not posture.up_is_learnt:
        if posture.up is None or angle_deg(posture.up, up) > UPRIGHT_DEG:
            posture.up = up
            state.upright_s = None
        posture.is_worn = posture.has_changed = True


def notice_hidden_fall(
    state: Hidden,
    falls: Falls,
    up: Vector,
    samples: Floats,
    has_gap: bool,
    profile: str,
    row: MotionResult,
) -> None:
    """Call it for each second in which `up` is known. `has_gap` is of the seconds around it."""
    time_s = row.time_s - state.behind_s
    if state.upright_s is not None and state.had_gap:
        up = state.up  # What came after the gap may have misled the posture.
    tilt_deg = angle_deg(mean_vector(samples, NOW - RATE_HZ, NOW), up)
    if tilt_deg < UPRIGHT_DEG:
        state.upright_s = time_s
        state.up = up
        state.seen_since_s = 0
        state.had_gap = has_gap
        if row.activity in ("standing", "walking", "running"):
            state.stood_s = time_s
        if state.reported_s is not None and time_s > state.reported_s + SAME_FALL_S:
            state.reported_s = None
        return
    state.seen_since_s += 1
    state.had_gap |= has_gap
    if tilt_deg < _DOWN_DEG:
        return
    if state.reported_s is not None and time_s >= state.reported_s:
        if state.upright_s is None or state.upright_s < state.reported_s + SAME_FALL_S:
            if not state.is_report_unseen:
                falls.note_down(state.reported_s + state.behind_s, up, is_unseen=False)
            elif falls.fell_s is None:
                falls.note_down(row.time_s, up, is_unseen=True)
        state.reported_s = None
    elif falls.fell_s is None and _went_down_in_a_gap(state, profile, time_s):
        falls.note_down(row.time_s, up, is_unseen=True)
    state.upright_s = None


def _went_down_in_a_gap(state: Hidden, profile: str, time_s: float) -> bool:
    if state.upright_s is None or not state.had_gap or state.seen_since_s > _GOING_DOWN_S:
        return False
    if profile == "worker":
        return time_s - state.upright_s <= _WORKER_GAP_S
    if profile == "sleeper" or state.stood_s is None:
        return False
    was_on_foot = state.upright_s - state.stood_s <= _ON_THEIR_FEET_S
    return was_on_foot and time_s - state.upright_s <= _SUDDEN_S
