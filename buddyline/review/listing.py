"""A list of past alerts: its filters, and its rows in a spreadsheet."""

from collections.abc import Iterable, Iterator

from buddyline.review.alerts import PastAlert
from buddyline.store.outcomes import check_outcome
from buddyline.tables.rows import format_time

_COLUMNS = (
    "alert_id", "wearer_id", "name", "team", "condition", "kind", "priority", "summary", "rule",
    "sounded", "acknowledged_by", "acknowledged_after_s", "note", "outcome", "outcome_by",
    "outcome_note", "watch_id", "raised_s", "imported",
)  # fmt: skip


def narrowed(alerts: Iterable[PastAlert], condition: str, outcome: str) -> list[PastAlert]:
    """An empty condition or outcome means any."""
    if outcome:
        check_outcome(outcome)
    return [a for a in alerts if condition in ("", a.condition) and outcome in ("", a.outcome)]


def sheet(alerts: Iterable[PastAlert]) -> Iterator[tuple[object, ...]]:
    """The header, and then a row for each alert. Times are UTC."""
    yield ("raised", "cleared", *_COLUMNS)
    for alert in alerts:
        cleared = None if alert.cleared_us is None else format_time(alert.cleared_us)
        yield (format_time(alert.raised_us), cleared, *(getattr(alert, name) for name in _COLUMNS))
