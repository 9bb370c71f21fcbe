"""The input of the diver report's time-delay network: 12 features over 24 steps.

The report names neither. Here a step is a second, and holds the breathing curve at 10 Hz, as the
report sampled it, the heart rate and the motion rate.
"""

import numpy as np
from numpy.typing import NDArray

from ..senses import BREATHING_HZ, Senses

STEPS = 24
PER_STEP = BREATHING_HZ + 2


def tdnn_features(senses: Senses, end_s: float) -> NDArray[np.float32] | None:
    """The last 24 s, oldest first, or `None` without breathing or beats."""
    steps = np.full((STEPS, PER_STEP), np.nan, np.float32)
    if senses.breathing is not None:
        curve = senses.breathing[-STEPS * BREATHING_HZ :]
        if spread := np.nan_to_num(np.nanstd(curve)):
            steps[:, :BREATHING_HZ] = ((curve - np.nanmean(curve)) / spread).reshape(STEPS, -1)
    ends_s, intervals_ms = senses.beats.between(end_s - STEPS, end_s)
    if len(ends_s) >= STEPS // 2:
        steps[:, -2] = np.interp(end_s + np.arange(1 - STEPS, 1), ends_s, 60_000 / intervals_ms)
    if np.isnan(steps).all():
        return None
    rates_dps = senses.motion_rates_dps[-STEPS:]
    steps[-len(rates_dps) :, -1] = np.arcsinh(rates_dps)
    return steps.ravel()
