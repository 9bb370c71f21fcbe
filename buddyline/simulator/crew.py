"""The crew of the demo: a morning in a shipyard."""

from typing import NamedTuple

from buddyline.simulator.dives import glide, tethered
from buddyline.simulator.situation import Changes, Scenario, together
from buddyline.simulator.wearer import SimulatedWearer

STORY = (
    "Ana and Ben dive as a pair. Dana falls at 0:15, and answers her buzzer. Carlos overheats at "
    "about 1:20, and rests. At 2:00 Erik's heart stops: acknowledge that in the console."
)
_YARD_DEG = (54.3190, 10.1500)
_STEP_DEG = 1e-5
"""About a metre."""


class Member(NamedTuple):
    name: str
    team: str
    wearer: SimulatedWearer


def _at(north: int, east: int, walks_s: int = 0) -> Changes:
    """Some steps from the middle of the yard, and from there a walk to the north."""
    return {
        second: {
            "position_deg": (
                _YARD_DEG[0] + (north + second) * _STEP_DEG,
                _YARD_DEG[1] + east * _STEP_DEG,
            )
        }
        for second in range(walks_s + 1)
    }


def _diver(depth_m: float, ascent_s: int, east: int) -> Scenario:
    on_ladder = {"activity": "standing", "regulator": None, "water_temp_c": None}
    changes = together(
        tethered(2),
        _at(120, east),
        glide(0, 2, depth_m, 15),
        glide(ascent_s, depth_m, 0, 8),
        {ascent_s + round((depth_m - 1) / 8 * 60): on_ladder},
    )
    plan = {"planned_depth_m": 18.0, "planned_dive_s": 1200.0}
    return Scenario(
        "dive", "Inspects a hull.", changes, profile="diver", limits=plan, place="Pier 2"
    )


_HEAT = Scenario(
    "heat",
    "Works hard in the heat until told to rest. The temperatures run fast.",
    together(
        _at(-60, -90),
        {
            0: {"activity": "running", "heart_rate_bpm": 168, "body_temp_c": 37.0, "wbgt_c": 29.0},
            11: {"body_temp_c": 37.7},
            14: {"body_temp_c": 38.4},
            95: {"activity": "sitting", "heart_rate_bpm": 110, "wbgt_c": 24.0},
            115: {"heart_rate_bpm": 85, "body_temp_c": 38.1},
            150: {"heart_rate_bpm": None, "body_temp_c": 37.6},
        },
    ),
    ("high_strain_index",),
    place="Boiler room",
)
_FALL = Scenario(
    "fall",
    "Falls, lies still, answers the buzzer and gets up.",
    together(
        _at(20, 150, 15),
        {
            0: {"activity": "walking"},
            15: {"activity": "falling"},
            16: {"activity": "lying", "motionless": True},
            42: {"activity": "standing", "motionless": False},
            50: {"activity": None},
        },
    ),
    ("fall",),
    presses={38: "cancel"},
    place="Dry dock",
)
_ARREST = Scenario(
    "arrest",
    "Walks along the quay, sits down, and the heart stops.",
    together(
        _at(-20, 40, 110),
        {0: {"activity": "walking"}, 110: {"activity": "sitting"}, 115: {"rhythm": "asystole"}},
    ),
    ("asystole",),
    place="North quay",
)
_COOK = Scenario(
    "cook",
    "Has an ordinary day.",
    together(_at(-110, 10), {0: {"activity": "walking"}, 40: {"activity": None}}),
    place="Galley",
)

CREW = {
    "demo-001": Member(
        "Ana, diver", "Divers", SimulatedWearer(1, _diver(12, 90, 0), 31, "demo-002")
    ),
    "demo-002": Member("Ben, diver", "Divers", SimulatedWearer(2, _diver(11, 100, 6), 38)),
    "demo-003": Member("Carlos, fitter", "Yard", SimulatedWearer(3, _HEAT, 29)),
    "demo-004": Member("Dana, welder", "Yard", SimulatedWearer(4, _FALL, 44)),
    "demo-005": Member("Erik, rigger", "Yard", SimulatedWearer(5, _ARREST, 58)),
    "demo-006": Member("Fatou, cook", "Yard", SimulatedWearer(6, _COOK, 35)),
}
