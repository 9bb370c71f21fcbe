"""Carries posture forward in time: a hidden Markov filter over the activity model's moves.

Sitting and standing look alike to a trunk sensor, so they are told apart by the change that led
to them, as in Youn et al. (2017). That paper relabels the past; this only carries belief forward.
"""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .vectors import Vector, angle_deg, intensity_g, mean_vector, rhythm, vertical_share
from .window import LENGTH, NOW, RATE_HZ, Floats

_STAND, _SIT, _LIE, _WALK = range(4)
_SITTING_DOWN, _STANDING_UP, _LYING_DOWN, _SITTING_UP, _GETTING_UP = range(4, 9)
# From each state (rows) to each (columns). The smallest entries let a wrong belief recover.
# Someone who rises from lying and does not walk off is more often sitting than standing.
_NEXT = np.array([
    [1.0, 1e-4, 1e-4, 0.05, 0.4, 0.02, 0.1, 1e-4, 1e-4],
    [1e-4, 1.0, 1e-4, 2e-3, 0.01, 0.5, 0.1, 1e-4, 1e-4],
    [1e-4, 1e-4, 1.0, 2e-3, 1e-4, 1e-4, 0.2, 0.4, 0.03],
    [0.1, 1e-4, 1e-4, 1.0, 0.1, 1e-4, 0.02, 1e-4, 1e-4],
    [1e-3, 1.0, 1e-4, 1e-3, 1.0, 0.01, 0.02, 1e-4, 1e-4],
    [1.0, 1e-3, 1e-4, 0.5, 0.01, 1.0, 1e-3, 1e-4, 1e-4],
    [1e-3, 1e-3, 1.0, 1e-3, 1e-4, 1e-4, 1.0, 1e-3, 1e-3],
    [1e-3, 1.0, 0.01, 1e-3, 1e-4, 0.1, 1e-3, 1.0, 0.05],
    [0.3, 0.2, 0.01, 1.0, 1e-4, 1e-4, 1e-3, 0.02, 1.0],
])  # fmt: skip
_LEADS_TO = (
    "standing", "sitting", "lying", "walking",
    "sitting", "standing", "lying", "sitting", "standing",
)  # fmt: skip
_EVENTS = {_SITTING_DOWN: "stand_to_sit", _STANDING_UP: "sit_to_stand"}
_LYING_DEG = 58.0
_WALKING_TILT_DEG = 30.0
_LEAST_LEAN_DEG = 12.0
_PUTTING_ON_S = 12
_HANDLED_S = 30
"""The same for a sensor that is never calm."""
_CALM_G = 0.025
_SETTLING_S = 7
_WALK_TO_LEARN_S = 4
_WALK_TO_RELEARN_S = 10
"""Needed to overturn a learnt upright, so that thrashing on the ground does not."""
_BOUNCE_SHARE = 0.25
"""Finning has the rhythm of a walk, but moves the trunk across gravity and not along it."""
_FINNING_G = 0.1
_REGULAR_KICKS = 0.6


def _at_start() -> NDArray[np.float64]:
    return np.array([0.85, 0.1, 0.0, 0.05, 0.0, 0.0, 0.0, 0.0, 0.0])


class Posture(msgspec.Struct):
    """What is believed of one wearer's trunk."""

    belief: NDArray[np.float64] = msgspec.field(default_factory=_at_start)
    up: Vector | None = None
    """Gravity as the sensor feels it when the wearer stands."""
    up_is_learnt: bool = False
    """From walking or from a T-pose. Until then it is assumed."""
    has_changed: bool = False
    settled: Vector = (0.0, 0.0, 0.0)
    """Gravity averaged since the last movement, which evens out a deck's roll."""
    settled_s: int = 0
    is_worn: bool = False
    age_s: int = 0
    held_s: int = 0
    walked_s: int = 0
    running: float = 0.0
    active: float = 0.0
    last_change: int = -1
    since_change_s: int = 0
    notes: dict[str, list[float]] = {}
    """What an alternative method remembers."""
    calm_s: int = 0
    """Seconds without movement while upright is open. A sensor in a hand has few."""

    @property
    def up_is_shown(self) -> bool:
        """Whether the wearer has walked, sat down, stood up or fallen."""
        return self.up_is_learnt or self.has_changed

    def set_up(self, up: Vector) -> None:
        """Take `up` as known, and the wearer as standing."""
        self.up = up
        self.up_is_learnt = True
        self.is_worn = True
        self.belief = np.eye(len(_NEXT))[_STAND]


class Seen(msgspec.Struct, array_like=True):
    """One second's verdict."""

    activity: str
    tilt_deg: float
    event: str = ""


def across_gap(state: Posture, samples: Floats, moves: Floats) -> Floats:
    """A gap looks like a sudden stop, so beside one a walk is taken to go on, while upright."""
    if state.belief[_WALK] < 0.5:
        return moves
    now = mean_vector(samples, NOW - RATE_HZ, NOW + RATE_HZ)
    if state.up is not None and angle_deg(now, state.up) > _WALKING_TILT_DEG:
        # This walk must not teach us which way is up: the wearer may have fallen while data was
        # missing, and lying would then pass for standing.
        state.walked_s = 0
        return moves
    bridged = moves.copy()
    bridged[1] += moves[0] + moves[4] + moves[5]
    bridged[4:6] = 0.0
    return bridged


def is_finning(state: Posture | None, samples: Floats) -> bool:
    """Whether a diver swam through the window's first 4 s, which come before any fall in it."""
    first = samples[: 4 * RATE_HZ]
    is_upright = (
        state is not None
        and state.up is not None
        and state.up_is_learnt
        and angle_deg(mean_vector(first, 0, len(first)), state.up) < _LYING_DEG
    )
    if is_upright or first.var(axis=0).sum() < _FINNING_G**2:
        return False
    _, regularity = rhythm(np.ascontiguousarray(first.T, np.float64), RATE_HZ // 2, 2 * RATE_HZ)
    return regularity > _REGULAR_KICKS and vertical_share(first) < _BOUNCE_SHARE


@jit(f"UniTuple(float64, 4)(float32[:, ::1]{', UniTuple(float64, 3)' * 4})")
def _tilts_deg(
    samples: Floats, up: Vector, now: Vector, ahead: Vector, settled: Vector
) -> tuple[float, float, float, float]:
    """The tilt before, now, ahead and since the last movement. The last may be NaN."""
    before = mean_vector(samples, RATE_HZ, 3 * RATE_HZ)
    settled_deg = math.nan if math.isnan(settled[0]) else angle_deg(settled, up)
    return angle_deg(before, up), angle_deg(now, up), angle_deg(ahead, up), settled_deg


def follow(state: Posture, samples: Floats, moves: Floats) -> Seen:
    """Advance by one second, given the window and the probability of each of `MOVES`."""
    now = mean_vector(samples, NOW - RATE_HZ, NOW + RATE_HZ)
    ahead = mean_vector(samples, LENGTH - RATE_HZ, LENGTH)
    staying, walking, running, active = moves[:4].tolist()
    state.settled_s = state.settled_s + 1 if staying > 0.5 else 1
    state.settled = _towards(state.settled, now, 1 / min(state.settled_s, 12))
    if state.up is None or not state.is_worn:
        state.up = _up_while_putting_on(state, samples, moves, ahead)
    elif not state.up_is_shown and max(moves[4], moves[5]) > 0.5:
        _doubt_up(state, samples, moves, ahead)

    settled = state.settled if state.settled_s > 3 else (math.nan, math.nan, math.nan)
    tilts_deg = _tilts_deg(samples, state.up, now, ahead, settled)
    tilt_deg = tilts_deg[1]
    likeliest = _update(state.belief, _unless_straight(samples, state.up, moves), tilts_deg)
    if not state.is_worn and state.held_s <= _SETTLING_S:
        state.belief = _at_start()
        likeliest = _WALK if walking + running > 0.5 else _STAND
    has_stepped = walking + running > 0.8 and (
        (state.up_is_learnt and tilt_deg <= _WALKING_TILT_DEG)
        or vertical_share(samples[NOW - RATE_HZ : NOW + RATE_HZ]) > _BOUNCE_SHARE
    )
    state.walked_s = state.walked_s + 1 if has_stepped else 0
    _learn_up(state, now, tilt_deg)

    state.running += 0.6 * (running - state.running)
    state.active += 0.4 * (active - state.active)
    activity = _LEADS_TO[likeliest]
    if activity != "lying" and state.active > 0.7:
        activity = "active"
    elif activity == "walking" and state.running > 0.5:
        activity = "running"
    return Seen(activity, tilt_deg, _event(state, likeliest))


def _unless_straight(samples: Floats, up: Vector, moves: Floats) -> Floats:
    """Nobody sits down without leaning. A walk that stops, above all on stairs, looks like it."""
    if moves[4] < 0.01:
        return moves
    starts = range(RATE_HZ, LENGTH - RATE_HZ + 1, RATE_HZ // 2)
    lean_deg = max(angle_deg(mean_vector(samples, at, at + RATE_HZ), up) for at in starts)
    doubted = moves[4] * 0.98 * _below(lean_deg, _LEAST_LEAN_DEG, 1.5)
    corrected = moves.copy()
    corrected[0] += doubted
    corrected[4] -= doubted
    return corrected


def _up_while_putting_on(state: Posture, samples: Floats, moves: Floats, ahead: Vector) -> Vector:
    """A watch often starts with the sensor in a hand or on a table, so upright stays open.

    It is taken to be the first posture that lasts, or the calm one before a change of posture.
    """
    state.age_s += 1
    was_calm = state.age_s >= 7 and max(intensity_g(samples, i * RATE_HZ) for i in (0, 1)) < 0.05
    state.calm_s += intensity_g(samples, NOW - RATE_HZ) < _CALM_G
    if was_calm and state.calm_s >= 5 and max(moves[4], moves[6]) > 0.9:
        state.is_worn = True
        return mean_vector(samples, 0, RATE_HZ)
    if state.up is None or angle_deg(ahead, state.up) > 35:
        state.up = ahead
        state.held_s = 0
    if state.held_s < _SETTLING_S - 2:
        state.settled_s = 0  # How it lay in the hand must not pass for leaning back in a seat.
    state.held_s += 1
    needed_s = _PUTTING_ON_S if state.calm_s >= 10 else _HANDLED_S
    state.is_worn = state.held_s >= needed_s or state.up_is_learnt
    return _towards(state.up, ahead, max(0.2, 1 / state.held_s))


def _doubt_up(state: Posture, samples: Floats, moves: Floats, ahead: Vector) -> None:
    """Whoever sits down was standing, and so is whoever stood up. An assumed upright must agree."""
    assert state.up is not None
    before = mean_vector(samples, RATE_HZ, 2 * RATE_HZ)
    sat = moves[4] > moves[5]
    standing = before if sat else ahead
    if angle_deg(standing, state.up) > 45 and angle_deg(before, ahead) < _LYING_DEG:
        state.up = standing
        state.belief = np.eye(len(_NEXT))[_STAND if sat else _SIT]


def _learn_up(state: Posture, now: Vector, tilt_deg: float) -> None:
    assert state.up is not None
    if tilt_deg > _WALKING_TILT_DEG:
        if state.walked_s >= (_WALK_TO_RELEARN_S if state.up_is_learnt else _WALK_TO_LEARN_S):
            state.set_up(now)
    elif state.walked_s >= _WALK_TO_LEARN_S:
        state.up = _towards(state.up, now, 0.1)
        state.up_is_learnt = state.is_worn = True
    elif state.belief[_STAND] > 0.8 and state.settled_s < 60:
        state.up = _towards(state.up, now, 0.03 if state.up_is_learnt else 0.1)


def _event(state: Posture, likeliest: int) -> str:
    """Name a change once, in the first second in which it is the likeliest state."""
    state.since_change_s += 1
    if likeliest < _SITTING_DOWN:
        return ""
    repeated = likeliest == state.last_change and state.since_change_s <= 4
    state.last_change = likeliest
    state.since_change_s = 0
    state.has_changed |= likeliest in _EVENTS
    return "" if repeated else _EVENTS.get(likeliest, "")


def _towards(old: Vector, new: Vector, share: float) -> Vector:
    (a, b, c) = old
    (x, y, z) = new
    return a + share * (x - a), b + share * (y - b), c + share * (z - c)


@jit()
def _below(value: float, limit: float, softness: float) -> float:
    return 1 / (1 + math.exp((value - limit) / softness))


@jit("int64(float64[::1], float32[::1], UniTuple(float64, 4))")
def _update(belief: NDArray[np.float64], moves: Floats, tilts_deg: tuple[float, ...]) -> int:
    """One forward step, in place. Returns the likeliest state."""
    before_deg, tilt_deg, ahead_deg, settled_deg = tilts_deg
    staying = moves[0]
    gait = moves[1] + moves[2]
    active = moves[3]
    flat = 1 - _below(tilt_deg, _LYING_DEG, 6)
    flat_ahead = 1 - _below(ahead_deg, _LYING_DEG, 6)
    straight_ahead = 0.05 + 0.95 * _below(ahead_deg, 30, 5)
    straightened = _below(ahead_deg - before_deg, -4, 3)
    fit = np.empty(9)
    fit[_STAND] = (staying + 0.5 * active + 0.05 * gait) * (1.02 - flat)
    fit[_SIT] = (staying + 0.5 * active + 0.01 * gait) * (0.02 + _below(tilt_deg, 75, 4))
    fit[_LIE] = (staying + active + 0.3 * gait + 0.3 * moves[4:].sum()) * (0.02 + flat)
    fit[_WALK] = (gait + 0.6 * active) * (1.05 - flat)
    fit[_SITTING_DOWN] = moves[4] * (0.02 + _below(ahead_deg, 72, 4)) * (1.5 - straightened)
    fit[_STANDING_UP] = moves[5] * straight_ahead * (0.3 + 1.7 * straightened)
    fit[_LYING_DOWN] = (moves[6] + 0.2 * (moves[7] + moves[8])) * (0.02 + flat_ahead)
    fit[_SITTING_UP] = (moves[7] + 0.2 * (moves[6] + moves[8])) * (1.02 - flat_ahead)
    fit[_GETTING_UP] = (moves[8] + 0.1 * moves[7]) * straight_ahead
    if not math.isnan(settled_deg):  # Weak, because every second repeats the same evidence.
        fit[_STAND] *= 0.6 + 0.4 * _below(settled_deg, 18, 3)
    after = np.zeros(9)
    for old in range(9):
        for new in range(9):
            after[new] += belief[old] * _NEXT[old, new] * (fit[new] + 1e-4)
    total = after.sum()
    for new in range(9):
        belief[new] = after[new] / total
    return int(belief.argmax())
