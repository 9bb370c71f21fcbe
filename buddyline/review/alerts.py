"""Past alerts: the changes that the history holds, joined into one record for each alert."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import pyarrow as pa

from buddyline.store.history import History, Recorded
from buddyline.store.history.export import plain_rows
from buddyline.store.outcomes import UNMARKED, Outcomes
from buddyline.tables.rows import Row

PRIORITIES = ("high", "medium", "low")
_LISTED = (
    "alert_id", "condition", "kind", "priority", "state", "summary", "rule", "team", "sounding",
    "by", "note", "onset_us", "raised_us", "late_s", "shelved_until_us",
)  # fmt: skip


@dataclass
class PastAlert:
    alert_id: str
    wearer_id: str
    watch_id: str
    condition: str
    kind: str
    priority: str
    """The highest that it reached."""
    summary: str
    rule: str
    team: str
    raised_us: int
    raised_s: float
    onset_s: float
    """These two are seconds of the watch."""
    cleared_us: int | None
    is_open: bool
    """It waits in the console. One that was imported or found long afterwards never does."""
    sounded: bool
    """False if it was shelved, imported, or found long afterwards."""
    acknowledged_by: str = ""
    acknowledged_after_s: float | None = None
    note: str = ""
    """These three are of the first acknowledgement."""
    outcome: str = UNMARKED
    outcome_by: str = ""
    outcome_note: str = ""
    name: str = ""
    imported: bool = False


def read_rows(
    recorded: Recorded,
    table: str,
    start_us: float = -inf,
    end_us: float = inf,
    columns: Sequence[str] | None = None,
    **equal: str,
) -> list[Row]:
    """A table's rows, each with `time_us`. With `equal`, only those that have these values."""
    if (rows := recorded.table(table, start_us, end_us, columns=columns)) is None:
        return []
    rows = rows.append_column("time_us", rows["time"].cast(pa.int64())).drop_columns("time")
    return [row for row in plain_rows(rows) if all(row.get(k) == v for k, v in equal.items())]


def read_changes(recorded: Recorded, alert_id: str) -> list[Row]:
    """All that is known of one alert, a row for each change, in order."""
    return sorted(read_rows(recorded, "alerts", alert_id=alert_id), key=_number)


def read_alerts(
    history: History, recorded: Recorded, start_us: float = -inf, end_us: float = inf
) -> list[PastAlert]:
    """One wearer's alerts that were raised from `start_us` and before `end_us`, oldest first."""
    changes: dict[str, list[Row]] = defaultdict(list)
    for row in read_rows(recorded, "alerts", start_us, end_us - 1, _LISTED):
        changes[row.get("alert_id", "")].append(row)
    if end_us < inf and any(own[-1].get("state") != "cleared" for own in changes.values()):
        for row in read_rows(recorded, "alerts", end_us, inf, _LISTED):
            changes.get(row.get("alert_id", ""), []).append(row)
    joined = (join(recorded.wearer_id, sorted(own, key=_number)) for own in changes.values())
    alerts = {a.alert_id: a for a in joined if start_us <= a.raised_us < end_us}
    for watch_id in {alert.watch_id for alert in alerts.values()}:
        for verdict in Outcomes(history, recorded.wearer_id, watch_id).all():
            if alert := alerts.get(verdict.alert_id):
                alert.outcome = verdict.outcome
                alert.outcome_note = verdict.note
                alert.outcome_by = "" if verdict.outcome == UNMARKED else verdict.by
    return sorted(alerts.values(), key=lambda alert: alert.raised_us)


def join(wearer_id: str, changes: Sequence[Row]) -> PastAlert:
    """Times are the history's own, which for a fast replay are not the wall clock's."""
    first = changes[0]
    last = changes[-1]
    is_whole = first.get("state") == "raised"
    stated_us = first.get("raised_us") or first["time_us"]
    raised_us = first["time_us"] if is_whole else stated_us
    raised_s = first["time_s"] + (raised_us - first["time_us"]) / 1e6
    reached = {row.get("priority") for row in changes}
    is_cleared = last.get("state") == "cleared"
    was_shown = any(row.get("sounding") or "shelved_until_us" in row for row in changes)
    alert = PastAlert(
        alert_id=first.get("alert_id", ""),
        wearer_id=wearer_id,
        watch_id=first["watch_id"],
        condition=first.get("condition", ""),
        kind=first.get("kind", ""),
        priority=next((priority for priority in PRIORITIES if priority in reached), ""),
        summary=first.get("summary", ""),
        rule=first.get("rule", ""),
        team=first.get("team", ""),
        raised_us=raised_us,
        raised_s=raised_s,
        onset_s=raised_s - (stated_us - (first.get("onset_us") or stated_us)) / 1e6,
        cleared_us=last["time_us"] if is_cleared else None,
        is_open=was_shown and not is_cleared,
        sounded=any(row.get("sounding") for row in changes),
    )
    if answer := next((row for row in changes if row.get("state") == "acknowledged"), None):
        # Nobody can answer what is shelved, or whose data is still on its way.
        sounded = next((row for row in changes if row.get("sounding")), first)
        late_s = first.get("late_s", 0) if sounded is first else 0
        after_s = (answer["time_us"] - sounded["time_us"]) / 1e6 - late_s
        alert.acknowledged_by = answer.get("by") or "unknown"
        alert.note = answer.get("note", "")
        alert.acknowledged_after_s = round(max(after_s, 0), 1)
    return alert


def _number(change: Row) -> int:
    """The risk service numbers an alert's changes. Their times come from two clocks."""
    number = change.get("id", "").rpartition("-")[2]
    return int(number) if number.isdigit() else 0
