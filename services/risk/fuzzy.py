"""The additive fuzzy system: each rule adds its points, weighed by its weakest membership.

Memberships are monotone and points are never negative, so a worse input never lowers the score.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .inputs import Values
from .terms import Bound


class Membership(NamedTuple):
    """A ramp from 0 at `start` to 1 at `full`, in either direction. Both follow the same input."""

    input: str
    start: Bound
    full: Bound

    def degree(self, values: Values) -> float:
        """0 for an input that is absent."""
        name, start, full = self
        value: float | None = values.get(name)
        base: float | None = values.get(start.input) if start.input else 0.0
        if value is None or base is None:
            return 0.0
        degree = (value - base - start.offset) / (full.offset - start.offset)
        return 0.0 if degree <= 0 else 1.0 if degree >= 1 else degree


class FuzzyRule(NamedTuple):
    name: str
    memberships: tuple[Membership, ...]
    points: float
    says: str


def add_up(rules: Sequence[FuzzyRule], values: Values) -> dict[str, float]:
    """The points of each rule that fires."""
    fired = {}
    for name, memberships, points, _ in rules:
        if memberships[0].input not in values:
            continue
        strength = 1.0
        for membership in memberships:
            if (degree := membership.degree(values)) < strength and not (strength := degree):
                break
        if strength and (added := round(points * strength, 1)):
            fired[name] = added
    return fired
