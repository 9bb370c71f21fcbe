"""The diver report's 30 dynamic features: ten each of breathing, heart rate and motion rate."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.dynamics import Dynamics, dynamic_features
from buddyline.stage.step import Step

_CHANNELS = ("breathing", "heart_rate", "motion_rate")


def dynamics_of(window: Step, motion_rates_dps: Sequence[float]) -> NDArray[np.float32] | None:
    """The features at the window's end, on a log scale. `None` without breathing or a heart rate.

    A body suit sends those of its motion rate. Else they come from one sensor's last 30 s.
    """
    features = np.full((len(_CHANNELS), len(Dynamics._fields)), np.nan, np.float32)
    features[-1] = dynamic_features(motion_rates_dps, 1)
    rows = [row for message in window.messages.get("respiration", ()) for row in message.dynamics]
    rows += [row for sent in window.messages.get("motion", ()) for row in sent.motion_dynamics]
    for row in rows:
        if row.time_s == window.through_s and row.channel in _CHANNELS:
            features[_CHANNELS.index(row.channel)] = [
                getattr(row, name) if row.HasField(name) else math.nan for name in Dynamics._fields
            ]
    return None if np.isnan(features[:-1]).all() else np.arcsinh(10 * features.ravel())
