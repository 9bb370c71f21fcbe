"""Falls of which the live samples show no impact: in a gap, in backfill, or as a slump.

Each leaves somebody lying who was upright when last seen. If they then keep still, the man-down
countdown begins as after any fall.
"""

import msgspec

from buddyline.v1.commands_pb2 import StoredFall
from buddyline.v1.motion_pb2 import MotionResult

from .falls import SAME_FALL_S, UPRIGHT_DEG, Falls
from .posture import Posture
from .slumps import has_slumped
from .trunk import TrunkSecond
from .vectors import Vector, angle_deg, mean_vector
from .window import NOW, RATE_HZ

_DOWN_DEG = 58.0
_GOING_DOWN_S = 4
"""A fall takes fewer seconds than this from upright to lying, not counting a gap."""
_WORKER_GAP_S = 120
"""A worker has no reason to lie still, but after a longer gap `no_movement` is left to say so."""
_SUDDEN_S = 15
"""Others go to bed, but seldom from their feet to lying still within this time."""
_ON_THEIR_FEET_S = 3
_HELD_S = 5
"""A posture that lasts this long is no longer a sensor in somebody's hand."""
_ASSUMED_FOR_S = 300
"""Whoever has not walked by then may be in a bunk, where turning over looks like a slump."""
_SWIMS_PRONE = "diver"
"""They float and tip forward on purpose, and their first posture need not be upright."""


class Hidden(msgspec.Struct):
    """The last time that the wearer was upright, and reports that wait for their second.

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
    held: Vector = (0.0, 0.0, 0.0)
    """Gravity when the present posture began."""
    found_s: float | None = None
    """When that was, if the wearer was found so after a gap."""
    stored_upright_s: float | None = None
    """Where stored frames end with the wearer upright."""
    stored_up: Vector = (0.0, 0.0, 0.0)

    def shift(self, by_s: float) -> None:
        """Move to the seconds of another watch."""
        for name in ("upright_s", "stood_s", "reported_s", "found_s", "stored_upright_s"):
            if (time_s := getattr(self, name)) is not None:
                setattr(self, name, time_s + by_s)

    @property
    def was_on_foot(self) -> bool:
        """Whether they stood or walked when they were last upright."""
        if self.upright_s is None or self.stood_s is None:
            return False
        return self.upright_s - self.stood_s <= _ON_THEIR_FEET_S


def last_upright(state: Hidden, profile: str, start_us: int) -> StoredFall | None:
    """At the end of stored frames, what the live lane needs in case a fall comes right after."""
    if state.upright_s is None or profile == _SWIMS_PRONE or not _may_fall_unseen(state, profile):
        return None
    return StoredFall(time_us=start_us + round(state.upright_s * 1e6), upright_g=state.up)


def take_report(
    state: Hidden, falls: Falls, posture: Posture, report: StoredFall, time_s: float
) -> None:
    """Note what stored frames show. The live ones may have shown nothing but the person lying."""
    if len(report.upright_g) == 3:
        if state.stored_upright_s is None or state.stored_upright_s < time_s:
            state.stored_upright_s = time_s
            state.stored_up = report.upright_g[0], report.upright_g[1], report.upright_g[2]
    elif len(report.up_g) == 3:
        state.reported_s = time_s
        state.is_report_unseen = report.unseen
        _take_up(state, posture, (report.up_g[0], report.up_g[1], report.up_g[2]))
    else:  # They got up again.
        state.reported_s = None
        if falls.fell_s is not None and falls.fell_s - state.behind_s < time_s:
            falls.fell_s = None


def notice_hidden_fall(
    state: Hidden, falls: Falls, second: TrunkSecond, profile: str, row: MotionResult
) -> None:
    """Call it for each second of a trunk sensor, once the posture has followed it."""
    posture = second.posture
    time_s = row.time_s - state.behind_s
    now = mean_vector(second.samples, NOW - RATE_HZ, NOW)
    if angle_deg(now, state.held) > UPRIGHT_DEG:
        state.held = now
        state.found_s = time_s if second.may_hide_a_fall else None
    if state.stored_upright_s is not None and time_s > state.stored_upright_s + _GOING_DOWN_S:
        if falls.fell_s is None and _went_down_between_lanes(state, posture, profile):
            _take_up(state, posture, state.stored_up)
            falls.note_down(row.time_s, state.stored_up, is_unseen=True)
        state.stored_upright_s = None
    if not (row.posture and posture.up and (posture.is_worn or posture.held_s >= _HELD_S)):
        return
    # What came after a gap may have misled the posture.
    up = state.up if state.upright_s is not None and state.had_gap else posture.up
    tilt_deg = angle_deg(now, up)
    if tilt_deg < UPRIGHT_DEG:
        _note_upright(state, up, time_s, second.may_hide_a_fall, row.activity)
        return
    state.seen_since_s += 1
    state.had_gap |= second.may_hide_a_fall
    if state.reported_s is not None and time_s >= state.reported_s:
        _follow_report(state, falls, up, row.time_s)
    if tilt_deg < _DOWN_DEG:
        return
    if falls.fell_s is None and state.upright_s is not None and state.seen_since_s <= _GOING_DOWN_S:
        if state.had_gap:
            is_recent = time_s - state.upright_s <= _longest_gap_s(profile)
            may_have_floated = profile == _SWIMS_PRONE and not posture.up_is_learnt
            if is_recent and _may_fall_unseen(state, profile) and not may_have_floated:
                _take_up(state, posture, up)
                falls.note_down(row.time_s, up, is_unseen=True)
        elif _slumped(state, second, profile, time_s):
            falls.note_down(row.time_s, up, is_unseen=True, is_slump=True)
    state.upright_s = None


def _note_upright(state: Hidden, up: Vector, time_s: float, has_gap: bool, activity: str) -> None:
    if has_gap and state.upright_s is not None:
        time_s = max(time_s, state.upright_s)  # `behind_s` already counts the gap that is to come.
    state.upright_s = time_s
    state.up = up
    state.seen_since_s = 0
    state.had_gap = has_gap
    if activity in ("standing", "walking", "running"):
        state.stood_s = time_s
    if state.reported_s is not None and time_s > state.reported_s + SAME_FALL_S:
        state.reported_s = None


def _take_up(state: Hidden, posture: Posture, up: Vector) -> None:
    """Lying must not pass for standing. Only what the wearer's walk has shown counts for more."""
    if not posture.up_is_learnt:
        if posture.up is None or angle_deg(posture.up, up) > UPRIGHT_DEG:
            posture.up = up
            state.upright_s = None
        posture.is_worn = posture.has_changed = True


def _follow_report(state: Hidden, falls: Falls, up: Vector, row_s: float) -> None:
    assert state.reported_s is not None
    if state.upright_s is None or state.upright_s < state.reported_s + SAME_FALL_S:
        if not state.is_report_unseen:
            falls.note_down(state.reported_s + state.behind_s, up, is_unseen=False)
        elif falls.fell_s is None:
            falls.note_down(row_s, up, is_unseen=True)
    state.reported_s = None


def _longest_gap_s(profile: str) -> int:
    return _WORKER_GAP_S if profile == "worker" else _SUDDEN_S


def _may_fall_unseen(state: Hidden, profile: str) -> bool:
    return profile == "worker" or (profile != "sleeper" and state.was_on_foot)


def _went_down_between_lanes(state: Hidden, posture: Posture, profile: str) -> bool:
    """Stored frames end upright, and the live ones that follow have only ever shown them down."""
    if state.found_s is None or state.stored_upright_s is None or posture.up is None:
        return False
    gap_s = state.found_s - state.stored_upright_s
    follows = -_GOING_DOWN_S - state.behind_s <= gap_s <= _longest_gap_s(profile)
    agrees = angle_deg(posture.up, state.stored_up) < UPRIGHT_DEG
    knows_no_better = not posture.up_is_learnt and angle_deg(posture.up, state.held) < _DOWN_DEG
    is_down = angle_deg(state.held, state.stored_up) > _DOWN_DEG
    return follows and is_down and (agrees or knows_no_better)


def _slumped(state: Hidden, second: TrunkSecond, profile: str, time_s: float) -> bool:
    is_worker = profile == "worker"
    may_be_in_bed = not second.posture.up_is_learnt and time_s > _ASSUMED_FOR_S
    if profile in ("sleeper", _SWIMS_PRONE) or (may_be_in_bed and not is_worker):
        return False
    # From a seat, a slump looks just like lying back on a bed.
    return state.was_on_foot and has_slumped(second.samples, state.up, is_worker=is_worker)
