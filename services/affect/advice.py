"""Turns noisy estimates into advice that a machine can follow."""

import msgspec

from .measures import WINDOW_S

EASE_OFF = "ease_off"
HOLD = "hold"
GIVE_MORE = "give_more"
_SMOOTHING = 0.25
_EASE_FROM = 0.65
_EASE_UNTIL = 0.5
_GIVE_FROM = 0.3
_GIVE_UNTIL = 0.45
_STEADY_S = 60
"""Advice stands this long before it becomes bolder. It becomes more cautious at once."""
_FORGOTTEN_S = 300


class Adviser(msgspec.Struct):
    """Follows the greater of stress and workload, with hysteresis, one step at a time."""

    advice: str = HOLD
    demand: float = 0.5
    held_s: int = 0
    blind_s: int = 0

    def add(self, stress: float | None, workload: float | None) -> str:
        """Take one window's probabilities. Losing them is never a reason to give more."""
        known = [value for value in (stress, workload) if value is not None]
        self.held_s += WINDOW_S
        self.blind_s = 0 if known else self.blind_s + WINDOW_S
        if known:
            self.demand += _SMOOTHING * (max(known) - self.demand)
        elif self.blind_s >= _FORGOTTEN_S:
            self.demand = 0.5
        wanted = self._wanted(complete=len(known) == 2)
        if wanted != self.advice:
            self.advice = wanted
            self.held_s = 0
        return self.advice

    def _wanted(self, *, complete: bool) -> str:
        settled = self.held_s >= _STEADY_S
        if self.advice == EASE_OFF:
            return HOLD if settled and self.demand <= _EASE_UNTIL else EASE_OFF
        if self.advice == GIVE_MORE:
            return GIVE_MORE if complete and self.demand < _GIVE_UNTIL else HOLD
        if self.demand >= _EASE_FROM:
            return EASE_OFF
        return GIVE_MORE if settled and complete and self.demand <= _GIVE_FROM else HOLD
