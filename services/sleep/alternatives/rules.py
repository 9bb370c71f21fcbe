"""The thesis's "automatic" method: conditions on percentiles of the sleeper's own values.

Its flow chart is missing from the text, so the percentiles are ours; the directions are the
thesis's. Percentiles come from the last two hours and not from the whole night. Without a
breathing sensor the rate is the one that the beat intervals show.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .. import body
from ..measures import MEASURES

_INTERVAL = MEASURES.index("interval")
_BREATH_HZ = MEASURES.index("breath_hz")


def stage_by_rules(history: NDArray[np.float64], at: int) -> str:
    """Stage row `at` of the history from one-minute means."""
    before = np.vstack([history[:1], history[:-1]])
    minutes = np.where(np.isnan(before), history, (before + history) / 2)
    heart = 1 - body.rank(minutes[:, _INTERVAL], at)
    breathing = body.breathing_rank(minutes, at)
    if math.isnan(breathing):
        breathing = body.rank(minutes[:, _BREATH_HZ], at)
    cool = body.rank(minutes[:, body.SKIN_TEMP], at) < 0.5 or body.is_cooling(history, at)
    if minutes[at, body.MOVING] > 0.1 or heart > 0.85:
        return "awake"
    if heart > 0.65 and breathing > 0.65:
        return "rem"
    if heart < 0.3 and breathing < 0.5 and not cool:
        return "deep"
    return "light"
