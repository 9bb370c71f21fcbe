"""From points and conditions to a score and a level."""

from collections.abc import Iterable

from buddyline.stage.wearer import HEART_NOT_MONITORED

FLOORS = {"low": 25.0, "medium": 50.0, "high": 90.0}
"""The least score while a physiological condition of each priority holds."""
UNKNOWN_FLOOR = 25.0


def is_known(reason: str) -> bool:
    """Whether a result with this `reason` has all the signals that its wearer is meant to give."""
    return not reason or reason == HEART_NOT_MONITORED


def grade(points: float, priorities: Iterable[str], *, known: bool) -> tuple[float, str]:
    """Without a usable heart signal the level is `unknown`, unless it is `high` or worse."""
    score = min(100.0, points) if known else min(100.0, max(points, UNKNOWN_FLOOR))
    for priority in priorities:
        score = max(score, FLOORS[priority])
    if score >= 50:
        return score, "critical" if score >= 75 else "high"
    return score, "unknown" if not known else "elevated" if score >= 25 else "normal"
