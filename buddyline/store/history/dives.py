"""Whole dives, from the parts that the live and the backfill lane each saw."""

from math import inf

import pyarrow as pa

from buddyline.dives import SURFACED_S
from buddyline.store.history.reading import Recorded
from buddyline.tables.rows import Row

_MEANS = ("mean_depth_m", "water_temp_c", "mean_heart_rate_bpm", "mean_breath_rate_per_min")
_GREATEST = ("max_depth_m", "max_ascent_m_per_min", "max_heart_rate_bpm", "max_breath_rate_per_min")


def read_dives(
    recorded: Recorded, start_us: float = -inf, end_us: float = inf, watch_id: str | None = None
) -> pa.Table | None:
    """The table `dives` with one row for each dive that began in a period, or `None`."""
    # A part or a surface interval can reach outside the period, and the table is small.
    if (parts := recorded.table("dives")) is None:
        return None
    timed = parts.set_column(
        parts.schema.get_field_index("time"), "time", parts["time"].cast(pa.int64())
    )
    dives = [
        dive
        for dive in join_parts(timed.to_pylist())
        if start_us <= dive["time"] <= end_us and watch_id in (None, dive["watch_id"])
    ]
    return pa.Table.from_pylist(dives, parts.schema) if dives else None


def join_parts(parts: list[Row]) -> list[Row]:
    """`parts` are in order of their `time`, which is in microseconds."""
    dives: list[Row] = []
    newest: dict[str, Row] = {}
    for part in parts:
        before = newest.get(part["watch_id"])
        if before and _interval_s(before, part) < SURFACED_S:
            _absorb(before, part)
            continue
        # A lane knows only the dives that it saw itself, and may so overstate the interval.
        if before:
            part["surface_interval_s"] = _interval_s(before, part)
        elif dives and 0 <= _interval_s(dives[-1], part) < (part["surface_interval_s"] or 0):
            part["surface_interval_s"] = _interval_s(dives[-1], part)
        dives.append(part)
        newest[part["watch_id"]] = part
    return dives


def _interval_s(before: Row, after: Row) -> float:
    return float((after["time"] - before["time"]) / 1e6 - before["duration_s"])


def _absorb(dive: Row, part: Row) -> None:
    for name in _MEANS:
        known = [own for own in (dive, part) if own[name] is not None]
        if total_s := sum(own["measured_s"] for own in known):
            dive[name] = round(sum(own[name] * own["measured_s"] for own in known) / total_s, 2)
    for name, pick in (("min_water_temp_c", min), *((name, max) for name in _GREATEST)):
        dive[name] = pick(
            (own[name] for own in (dive, part) if own[name] is not None), default=None
        )
    if (longer_s := _interval_s(dive, part) + part["duration_s"]) >= 0:
        dive["duration_s"] += longer_s
        dive["surfaced"] = part["surfaced"]
    dive["measured_s"] = min(dive["measured_s"] + part["measured_s"], dive["duration_s"])
