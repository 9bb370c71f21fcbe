"""What breathing, motion and skin temperature add to the heart.

No public recording here has these beside polysomnography. So they are not learnt: clear movement
overrules the model, and the rest only tilts its odds, in the directions that the thesis reports.
"""

import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from buddyline.v1.motion_pb2 import MotionResult

from .features import STAGES
from .measures import EPOCH_S, MEASURES

BREATH_RATE, SKIN_TEMP, MOVING = range(len(MEASURES), len(MEASURES) + 3)
"""The columns that follow the heart's measures in the history."""
COLUMNS = MOVING + 1

_AWAKE, _DEEP, _REM = (STAGES.index(stage) for stage in ("awake", "deep", "rem"))
_MOVING_G = 0.025
_TRAVELLING = frozenset({"walking", "running", "swimming"})
_MAY_SLEEP_UPRIGHT = frozenset({"sleeper", "patient"})
_DOZING_AFTER_S = 600
_TILT = 1.5
_RESTLESS_LOG_ODDS = 20.0
"""For being awake, if every second nearby had movement. One in ten makes the odds seven-fold."""
_COOLING_C = 0.15


def is_up(motion: Sequence[MotionResult], profile: str) -> bool:
    """Whether most of an epoch was spent on the move, or upright and not motionless for long."""
    upright_counts = profile not in _MAY_SLEEP_UPRIGHT
    up_s = sum(
        row.activity in _TRAVELLING
        or (upright_counts and row.posture == "upright" and row.still_s < _DOZING_AFTER_S)
        for row in motion
    )
    return 2 * up_s > EPOCH_S


def moving_share(motion: Sequence[MotionResult]) -> float:
    """The share of an epoch's seconds with movement, or NaN without a motion sensor."""
    return mean_of_epoch(
        [row.intensity_g > _MOVING_G for row in motion if row.HasField("intensity_g")]
    )


def mean_of_epoch(values: Sequence[float]) -> float:
    """The mean of an epoch's readings, or NaN if they cover under a third of it."""
    return fmean(values) if 3 * len(values) >= EPOCH_S else math.nan


def breathing_rank(history: NDArray[np.float64], at: int) -> float:
    """Where the epoch's breathing rate lies in the history, from 0 to 1, or NaN."""
    return rank(history[:, BREATH_RATE], at)


def rank(values: NDArray[np.float64], at: int) -> float:
    """The share of known values below that at `at`, ties counting half. NaN if it is unknown."""
    if math.isnan(values[at]):
        return math.nan
    known = values[np.isfinite(values)]
    return float((1 + np.sign(values[at] - known).mean()) / 2)


def is_cooling(history: NDArray[np.float64], at: int) -> bool:
    """Whether the skin has cooled over the five minutes around the epoch."""
    around = history[max(0, at - 5) : at + 6, SKIN_TEMP]
    return bool(around[0] - around[-1] > _COOLING_C)


def weigh_in(
    probabilities: NDArray[np.float64], history: NDArray[np.float64], at: int
) -> NDArray[np.float64]:
    """Tilt the stages' probabilities by the other sensors that this epoch has."""
    odds = probabilities + 1e-6
    breathing = breathing_rank(history, at)
    if breathing > 0.8:
        odds[[_AWAKE, _REM]] *= _TILT
    if is_cooling(history, at):
        odds[_DEEP] /= _TILT
    if not math.isnan(history[at, MOVING]):
        nearby = history[max(0, at - 4) : at + 3, MOVING]
        odds[_AWAKE] *= math.exp(_RESTLESS_LOG_ODDS * np.nanmean(nearby))
    result: NDArray[np.float64] = odds / odds.sum()
    return result


def sources(epoch: NDArray[np.float64]) -> str:
    """Name the sensors behind one row of the history."""
    columns = {"beats": 0, "breathing": BREATH_RATE, "motion": MOVING, "temperature": SKIN_TEMP}
    return "+".join(name for name, column in columns.items() if not math.isnan(epoch[column]))
