"""Joins the two models' answers, and weighs them by the stage that came before."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

AWAKE = (1.0, 0.0, 0.0, 0.0)
"""The belief after an epoch that movement settled."""
# From each stage (row) to the next epoch's, as counted in the eight people not set aside.
# No step is ruled out.
_NEXT = np.array(
    [
        [0.891, 0.107, 0.001, 0.001],
        [0.063, 0.888, 0.040, 0.009],
        [0.006, 0.239, 0.754, 0.001],
        [0.020, 0.047, 0.001, 0.932],
    ]
)
# `_NEXT` favours the common stages, as the models do already. This takes one of the two back.
_RARITY = np.array([1.2, 1.0, 1.9, 2.0])
_REM_ODDS = 2.6
"""The REM model is seldom sure. At 1 it would hardly ever name REM."""


def with_rem(probabilities: NDArray[np.float64], rem: float) -> NDArray[np.float64]:
    """Put the REM model's probability in place of the four-stage model's."""
    others = probabilities[:-1] + 1e-6
    odds = np.append(others / others.sum() * (1 - rem), _REM_ODDS * rem)
    return np.asarray(odds / odds.sum())


def follow(before: Sequence[float], probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
    """One step of a hidden Markov model. `before` is the last epoch's result, if it had one."""
    if not len(before):
        return probabilities
    odds = (before @ _NEXT) * probabilities * _RARITY
    return np.asarray(odds / odds.sum())
