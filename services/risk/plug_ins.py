"""The tables of users' own services, as inputs of rules."""

from collections.abc import Iterator, Sequence
from functools import cache
from math import ceil
from pkgutil import resolve_name
from typing import Any

from buddyline.errors import BuddylineError
from buddyline.stage.service import installed_services
from buddyline.stage.streams import SHIPPED_STREAMS
from buddyline.tables.rows import Table, as_row, tables

_FOLLOW_FROM_RISK = {"risk", "alerts", "status", "calls"}


def plug_in_tables() -> dict[str, Table]:
    """By name. Rows that a service adds to a shipped table are not among them."""
    return {name: t for name, t in tables().items() if SHIPPED_STREAMS.isdisjoint(t.fields)}


def check_readable(table: Table) -> None:
    """Refuse a table that could never bring a value in time."""
    for stream in table.fields:
        if _stage_behind(stream) is None:
            raise BuddylineError(f"no installed service has {stream} as the output of its stage")
        if not _FOLLOW_FROM_RISK.isdisjoint(_sources(stream)):
            raise BuddylineError(
                f"{stream} follows from the rules' results, so they cannot read it"
            )


def step_s_of(stream: str) -> int:
    """For how long a service of the user's may rightly say nothing."""
    stage = None if stream in SHIPPED_STREAMS else _stage_behind(stream)
    return 0 if stage is None else int(stage.step_s)


def rows_of(table: Table, stream: str, messages: Sequence[Any]) -> Iterator[tuple[int, Any]]:
    """Each row's second, and its values by input name."""
    for message in messages:
        for row in getattr(message, table.fields[stream]):
            values = as_row(row)
            if (time_s := values.get("time_s")) is not None:
                yield ceil(time_s), {f"{table.name}.{name}": v for name, v in values.items()}


@cache
def _stage_behind(stream: str) -> Any:
    for service in installed_services().values():
        if service.stage and (service.stream or service.name) == stream:
            return resolve_name(service.stage)
    return None


def _sources(stream: str) -> set[str]:
    """The streams that a service of the user's reads, directly or through others of theirs."""
    found: set[str] = set()
    waiting = [stream]
    while waiting:
        name = waiting.pop()
        if name not in SHIPPED_STREAMS and (stage := _stage_behind(name)):
            waiting += set(stage.inputs) - found
            found.update(stage.inputs)
    return found
