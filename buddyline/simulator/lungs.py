"""Breathing that follows effort, as a chest belt and a diving regulator show it."""

from math import cos, exp, pi

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.simulator.situation import Situation

BREATH_RATE_HZ = 25
HOSE_PRESSURE_BAR = 9.5

_TIMES_S = np.arange(BREATH_RATE_HZ) / BREATH_RATE_HZ


class Lungs:
    """A breath is one turn of a phase: in for the first half, out for the second."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._resting_per_min = random.uniform(12, 16)
        self._turns = random.uniform(0, 1)
        self._turns_per_s = 0.0
        self._pace = self._depth = 1.0
        self.rate_per_min = self._resting_per_min

    def breathe(self, situation: Situation, effort: float) -> NDArray[np.float64]:
        """Advance by one second, and return the chest's filling, about -1 to 1."""
        self._turns += self._turns_per_s
        if self._turns >= 1:  # Each breath has its own length and depth.
            self._turns %= 1
            spread = 0.55 if situation.breathing == "erratic" else 0.04
            changes = self._random.normal(0, spread, 2).tolist()
            self._pace, self._depth = (exp(min(max(change, -1), 1)) for change in changes)
        own_per_min = self._resting_per_min + 28 * effort + 5 * situation.stress
        self.rate_per_min = situation.breath_rate_per_min or own_per_min
        self._turns_per_s = self.rate_per_min / 60 * self._pace
        if situation.breathing == "stopped":  # The breath under way is let out first.
            self.rate_per_min = 0.0
            left = 1 - self._turns if self._turns > 1e-9 else 0.0
            self._turns_per_s = min(self._turns_per_s, left)
        return _filling(self._turns, self._turns_per_s, self._depth)

    def filling_at(self, offset_s: float) -> float:
        """The filling, -1 to 1, at a time counted from the start of the current second."""
        return -cos(2 * pi * (self._turns + self._turns_per_s * offset_s))

    def belt(self, chest: NDArray[np.float64]) -> NDArray[np.float64]:
        """What a stretch sensor reads."""
        return chest + self._random.normal(0.0, 0.01, BREATH_RATE_HZ)

    def regulator_bar(self, situation: Situation) -> NDArray[np.float64]:
        """The hose pressure, which dips while gas flows."""
        pressure = self._random.normal(HOSE_PRESSURE_BAR, 0.01, BREATH_RATE_HZ)
        if situation.regulator == "free_flow":
            pressure -= 1.2
        elif situation.regulator == "ok":
            flow = np.sin(2 * pi * (self._turns + self._turns_per_s * _TIMES_S))
            pressure -= np.maximum(flow, 0.0)
        return pressure


@jit("f8[::1](f8, f8, f8)")
def _filling(turns: float, turns_per_s: float, depth: float) -> NDArray[np.float64]:
    chest = np.empty(BREATH_RATE_HZ)
    for at in range(BREATH_RATE_HZ):
        chest[at] = depth - 1 - depth * cos(2 * pi * (turns + turns_per_s * _TIMES_S[at]))
    return chest
