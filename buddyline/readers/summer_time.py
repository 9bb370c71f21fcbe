"""Local times that jump when the clocks change."""

from collections.abc import Iterable, Iterator
from datetime import tzinfo
from math import nan

import numpy as np

from buddyline.readers.clock import ColumnClock, utc_offset_s
from buddyline.readers.rows import Block

_HOUR_S = 3600
_SMALLEST_JUMP_S = 900
_SLACK_S = 70
"""Rows may be a minute apart."""


def unbroken(
    blocks: Iterable[Block], clock: ColumnClock, zone: tzinfo | None, notes: list[str]
) -> Iterator[Block]:
    """Take the zone's changes out of the time column, so that it runs on as at its first row."""
    last_s = nan
    shift_s = 0.0
    for block in blocks:
        stamps = block[clock.column]
        rows = np.flatnonzero(~np.isnan(stamps))
        local_s = np.append(last_s, (clock.epoch_s or 0.0) + stamps[rows] * clock.unit_s)
        if clock.period:  # Times of day, whose date is that of the first row.
            local_s[1:] -= clock.period * np.nancumsum(np.round(np.diff(local_s) / clock.period))
        last_s = local_s[-1]
        stamps += shift_s / clock.unit_s
        for index in np.flatnonzero(np.abs(np.diff(local_s)) > _SMALLEST_JUMP_S).tolist():
            before_s, after_s = local_s[index : index + 2].tolist()
            if zone and (change_s := _change_s(before_s, after_s, zone)):
                stamps[rows[index] :] -= change_s / clock.unit_s
                shift_s -= change_s
                notes.append(f"The clocks changed by {change_s / 60:+g} min. The rows run on.")
            elif not zone and _looks_like_a_change(before_s, after_s):
                notes.append(
                    "Its times jump by an hour at night. If the clocks changed then, "
                    "give the zone, as in --timezone Europe/Oslo."
                )
        yield block


def _change_s(before_s: float, after_s: float, zone: tzinfo) -> float:
    """An hour that comes twice has two offsets. The pair that makes the shortest step is right."""
    if not 0 < min(before_s, after_s) <= max(before_s, after_s) < 1e10:
        return 0.0
    changes_s = (
        utc_offset_s(after_s, zone, late) - utc_offset_s(before_s, zone, early)
        for early, late in ((0, 0), (1, 1), (0, 1), (1, 0))
        if early == late or (after_s < before_s) == bool(late)
    )
    return min(changes_s, key=lambda change_s: abs(after_s - before_s - change_s))


def _looks_like_a_change(before_s: float, after_s: float) -> bool:
    is_an_hour = abs(abs(after_s - before_s) - _HOUR_S) < _SLACK_S
    return (
        is_an_hour and after_s % _HOUR_S < _SLACK_S and (after_s + _HOUR_S) % 86_400 < 6 * _HOUR_S
    )
