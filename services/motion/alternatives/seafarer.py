"""Activity as Youn et al. (2017) find it: four features, a tree, and a vote between transitions.

Departures: roll and pitch are taken from the wearer's own upright and sorted by size, since no
axis is fixed; features cover 2 s; the vote counts only the past; and a transition is given the
direction that leads away from the posture that was winning.
"""

import math

import numpy as np

from ..activity_features import guess_moves
from ..methods import ActivityMethod
from ..posture import Posture, Seen
from ..vectors import Vector, angle_deg, magnitudes, mean_vector
from ..window import NOW, RATE_HZ, Floats

ACTIVITIES = ("lying", "sitting", "standing", "walking")
_ASSUMED_S = 15
_SAME_CHANGE_S = 4


def four_features(state: Posture, samples: Floats) -> Floats:
    """The larger and smaller trunk angle, and the mean and SD of the magnitude."""
    now = mean_vector(samples, NOW - RATE_HZ, NOW + RATE_HZ)
    up = np.array(_track_up(state.notes, "features", now, samples))
    up /= np.linalg.norm(up) + 1e-9
    side = np.cross(up, np.eye(3)[np.abs(up).argmin()])
    side /= np.linalg.norm(side) + 1e-9
    lateral, forward, vertical = np.array([side, np.cross(up, side), up]) @ now
    pitch = math.atan2(lateral, math.hypot(forward, vertical))
    roll = math.atan2(forward, vertical)
    sizes = magnitudes(samples[NOW - RATE_HZ : NOW + RATE_HZ])
    angles_deg = np.sort(np.degrees(np.abs([pitch, roll])))[::-1]
    return np.array([*angles_deg, sizes.mean(), sizes.std()], np.float32)


def by_tree(state: Posture, samples: Floats, answer: Floats) -> Seen:
    """The tree's own verdict."""
    now = mean_vector(samples, NOW - RATE_HZ, NOW + RATE_HZ)
    activity = ACTIVITIES[answer[: len(ACTIVITIES)].argmax()]
    state.has_changed |= activity == "walking"
    return Seen(activity, angle_deg(now, _track_up(state.notes, "follow", now, samples)))


def by_vote(state: Posture, samples: Floats, answer: Floats) -> Seen:
    """Sitting or standing, whichever the tree has said more often since the last outlier."""
    seen = by_tree(state, samples, answer)
    sitting, standing, calm_s = state.notes.get("votes", (0.0, 0.0, 0.0))
    if answer[-1] > 1.0 and seen.activity != "lying":
        if calm_s >= _SAME_CHANGE_S:
            seen.event = "sit_to_stand" if sitting > standing else "stand_to_sit"
        sitting = standing = calm_s = 0.0
    elif seen.activity in ("sitting", "standing"):
        sitting += seen.activity == "sitting"
        standing += seen.activity == "standing"
        calm_s += 1
        seen.activity = "sitting" if sitting > standing else "standing"
    elif seen.activity == "lying" or calm_s > 0:
        calm_s = 0.0 if seen.activity == "lying" else calm_s - 1
        if calm_s == 0:
            sitting = standing = 0.0
    state.notes["votes"] = [sitting, standing, min(calm_s, _SAME_CHANGE_S + 2)]
    return seen


def _track_up(notes: dict[str, list[float]], key: str, now: Vector, samples: Floats) -> Vector:
    """Upright follows gravity at the start of a watch and during regular steps."""
    age_s, *up = notes.get(key, (0.0, *now))
    share = 1.0 if age_s < _ASSUMED_S else 0.2 * float(guess_moves(samples)[1])
    x, y, z = (old + share * (new - old) for old, new in zip(up, now, strict=True))
    notes[key] = [age_s + 1, x, y, z]
    return x, y, z


METHODS = {
    "tree": ActivityMethod(four_features, by_tree, ("_tree",)),
    "tree_vote": ActivityMethod(four_features, by_vote, ("_tree", "_outlier")),
}
