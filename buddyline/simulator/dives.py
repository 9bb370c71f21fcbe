"""The scenarios of divers."""

from math import ceil
from typing import Any

from buddyline.simulator.situation import ONSET_S, Changes, Scenario, together

_STANDING: dict[str, Any] = {"activity": "standing"}
_SURFACED: dict[str, Any] = {**_STANDING, "link": "up", "link_dbm": -50.0}


def glide(start_s: int, from_m: float, to_m: float, m_per_min: float) -> Changes:
    """The depths of an even descent or ascent."""
    count = ceil(abs(to_m - from_m) / m_per_min * 60)
    return {
        start_s + second: {"depth_m": round(from_m + (to_m - from_m) * second / count, 1)}
        for second in range(1, count + 1)
    }


def tethered(depth_m: float) -> Changes:
    """A diver who is down from the first second, and whose link holds."""
    diving = {"activity": "swimming", "regulator": "ok", "water_temp_c": 14.0}
    return {0: {**diving, "depth_m": depth_m}}


def _on_a_dive(
    condition: str, summary: str, change: Changes, depth_m: float = 12.0, **fields: Any
) -> Scenario:
    changes = together(tethered(depth_m), change)
    return Scenario(condition, summary, changes, (condition,), 150, "diver", **fields)


def _untethered(name: str, summary: str, dive: Changes, *alerts: str) -> Scenario:
    changes = together(_DESCENT, dive, {180: _SURFACED})
    return Scenario(name, summary, changes, alerts, 240, "diver", due_s=3600)


_DESCENT = together(
    {
        0: {**_STANDING, "link_dbm": -50.0, "depth_m": 0.0},
        ONSET_S - 4: {"activity": "swimming", "link_dbm": -71.0, "depth_m": 0.15},
        ONSET_S - 2: {"link_dbm": -86.0, "depth_m": 0.3},
        ONSET_S: {"link": "down", "link_dbm": -95.0},
    },
    glide(ONSET_S, 0.3, 12, 18),
)
_ASCENT = glide(100, 12, 0, 9)
_COMES_UP = Scenario(
    "comes_up",
    "A diver comes up from 6 m.",
    together(tethered(6), glide(20, 6, 0, 9)),
    profile="diver",
)

DIVES = (
    _on_a_dive("motionless_in_water", "A diver stops moving.", {ONSET_S: {"motionless": True}}),
    _on_a_dive(
        "regulator_free_flow", "The regulator flows freely.", {ONSET_S: {"regulator": "free_flow"}}
    ),
    _on_a_dive("regulator_stuck", "The regulator gives no gas.", {ONSET_S: {"regulator": "stuck"}}),
    _on_a_dive(
        "fast_ascent", "A diver bolts from 24 m at 90 m a minute.", glide(ONSET_S, 24, 0, 90), 24
    ),
    _on_a_dive("too_deep", "A diver drifts from 38 m to 42 m.", glide(ONSET_S, 38, 42, 12), 38),
    _on_a_dive(
        "uncontrolled_descent", "A diver sinks 24 m at 60 m a minute.", glide(ONSET_S, 12, 36, 60)
    ),
    _on_a_dive(
        "dive_too_long",
        "A diver stays down past a plan of one minute.",
        {},
        limits={"planned_dive_s": ONSET_S},
    ),
    _on_a_dive(
        "buddy_separated", "A diver stays down after the buddy has come up.", {}, buddy=_COMES_UP
    ),
    _on_a_dive("depth_gap", "The depth gauge fails at 12 m.", {ONSET_S: {"depth_m": None}}),
    _untethered(
        "underwater",
        "A diver's radio fails below the surface. Two minutes later the stored frames follow.",
        _ASCENT,
    ),
    _untethered(
        "underwater_emergency",
        "The same dive, with 30 s at 195 bpm that only the stored frames reveal.",
        together(_ASCENT, {90: {"heart_rate_bpm": 195}, 120: {"heart_rate_bpm": None}}),
        "tachycardia",
    ),
    _untethered(
        "underwater_fast_ascent",
        "The same dive, with a bolt to 3 m that only the stored frames reveal.",
        together(glide(110, 12, 3, 60), glide(160, 3, 0, 9)),
        "fast_ascent",
    ),
    Scenario(
        "overdue", "A diver does not come up.", _DESCENT, ("overdue",), 150, "diver", due_s=120
    ),
)
