"""Hours on duty, written as `Mon-Fri 08:00-16:00`, `Sat,Sun` or `22:00-06:00`."""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY_MIN = 24 * 60
_WEEK_MIN = 7 * _DAY_MIN
_DAY = f"(?:{'|'.join(_DAYS)})"
_RUN = f"{_DAY}(?:-{_DAY})?"
_TIME = r"((?:[01]?\d|2[0-3]):[0-5]\d|24:00)"
_SHIFT = re.compile(f"({_RUN}(?:,{_RUN})*)?(?:{_TIME}-{_TIME})?")


def is_on_duty(hours: Sequence[str], local: datetime) -> bool:
    """No hours at all mean always."""
    minute = local.weekday() * _DAY_MIN + local.hour * 60 + local.minute
    spans = (span for shift in hours for span in spans_of(shift))
    return not hours or any((minute - start) % _WEEK_MIN < length for start, length in spans)


@lru_cache(maxsize=1024)
def spans_of(shift: str) -> tuple[tuple[int, int], ...]:
    """Each start, in minutes from Monday, with its length. A night counts to the day it begins."""
    found = _SHIFT.fullmatch("".join(shift.lower().replace("\N{EN DASH}", "-").split()))
    if not (found and found[0]):
        raise ValueError('write hours like "Mon-Fri 08:00-16:00", "Sat,Sun" or "22:00-06:00"')
    start = _minutes(found[2] or "0:00")
    end = _minutes(found[3] or "0:00")
    length = (end - start) % _DAY_MIN or _DAY_MIN
    return tuple((day * _DAY_MIN + start, length) for day in _days(found[1] or "mon-sun"))


def _minutes(clock: str) -> int:
    hours, minutes = clock.split(":")
    return int(hours) * 60 + int(minutes)


def _days(runs: str) -> list[int]:
    ends = [(_DAYS.index(run[:3]), _DAYS.index(run[-3:])) for run in runs.split(",")]
    return [(first + n) % 7 for first, last in ends for n in range((last - first) % 7 + 1)]
