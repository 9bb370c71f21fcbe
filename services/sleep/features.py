"""Sets one epoch's measures against its neighbours and the sleeper's last two hours."""

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .measures import MEASURES

STAGES = ("awake", "light", "deep", "rem")
AHEAD = 9
"""Epochs of look-ahead: 270 s, and cardiac's 2 s, stay within the five minutes allowed."""
HISTORY = 250

_COUNT = len(MEASURES)
_LEVELS = 3
"""The first measures are the heart rate itself, which says more about the person than the stage."""
_LOCAL = 5
_RANKED = tuple(
    MEASURES.index(name)
    for name in (
        *("interval", "shortest", "longest", "sdnn", "rmssd", "lf", "hf", "lf_hf"),
        *("breath_hz", "breath_peak", "vlf", "cycle"),
    )
)
_VLF, _BREATH_PEAK, _BREATH_HZ = map(MEASURES.index, ("vlf", "long_breath_peak", "breath_hz"))
_NORM_STEP = 8
_REM_LATENCY = 140
"""The first REM sleep seldom comes within 70 minutes."""


@jit()
def _around(values: NDArray[np.float64], at: int, first: int, last: int) -> NDArray[np.float64]:
    """The known values from `at + first` to `at + last`, or else the one at `at`."""
    window = values[max(0, at + first) : max(0, at + last + 1)]
    known = window[np.isfinite(window)]
    return known if len(known) else values[at : at + 1].copy()


@jit("f8[::1](f8[:,:], i8)")
def epoch_features(history: NDArray[np.float64], at: int) -> NDArray[np.float64]:
    """Describe row `at`, which must be known, of a history that has NaN rows in its gaps."""
    features = []
    for column in range(_LEVELS, _COUNT):
        for first, last in ((0, 1), (-3, 5), (-20, AHEAD)):
            features.append(_around(history[:, column], at, first, last).mean())
    for column in _RANKED:
        everything = _around(history[:, column], at, -HISTORY, AHEAD)
        for first, last in ((0, 0), (-1, 2), (-8, -2), (3, AHEAD)):
            value = _around(history[:, column], at, first, last).mean()
            features.append((everything < value).mean())
    for column in range(_LOCAL):
        values = history[:, column]
        usual = _around(values, at, -8, AHEAD).mean()
        for offset in (-1, 0, 1):
            features.append(_around(values, at, offset, offset).mean() - usual)
        for first, last in ((-4, 4), (-20, AHEAD)):
            features.append(np.log(_around(values, at, first, last).std() + 0.003))
    return np.array(features)


@jit()
def _signs_of_rem(history: NDArray[np.float64], at: int) -> NDArray[np.float64]:
    """Slow swings that never let up, uneven breathing, an unsteady rate and faster breathing."""
    return np.array(
        [
            _around(history[:, _VLF], at, -4, 8).min(),
            _around(history[:, _BREATH_PEAK], at, -4, AHEAD).mean(),
            np.log(_around(history[:, 0], at, -7, 7).std() + 0.003),
            _around(history[:, _BREATH_HZ], at, -4, 6).mean(),
        ]
    )


@jit("f8[::1](f8[:,:], i8)")
def rem_features(history: NDArray[np.float64], at: int) -> NDArray[np.float64]:
    """The signs of REM around row `at`, less the night's norm, and the epochs of rest so far.

    They are few, because REM is rare: given more, a model learns the people and not the stage.
    """
    now = _signs_of_rem(history, at)
    total = now.copy()
    count = 1
    for earlier in range(at - _NORM_STEP, -1, -_NORM_STEP):
        if np.isfinite(history[earlier, 0]):
            total += _signs_of_rem(history, earlier)
            count += 1
    rested = min(np.isfinite(history[:at, 0]).sum(), _REM_LATENCY)
    return np.append(now - total / count, rested)
