"""A stretch of a recorded watch, thinned to what a screen can show."""

from collections import defaultdict
from math import inf
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from buddyline.report.series import BANDS, TRENDS, Plot, ValueRun, bin_count, envelope, runs
from buddyline.store.history import Recorded, RecordedWatch
from buddyline.store.history.arrow import (
    from_numpy,
    to_numpy,
)
from buddyline.store.history.export import plain_rows

from .waves import Values, plain

MOST_EVENTS = 500
MOST_ANOMALIES = 12
_FAULTS = Plot("signal_faults", "quality", "Signal faults")
_CALLS = ("raised", "worsened")
"""The changes with which an alert asks for attention."""
_URGENCY = {"high": 0, "medium": 1, "low": 2}
_ALERT_COLUMNS = [
    "alert_id",
    "condition",
    "state",
    "summary",
    "priority",
    "by",
    "note",
    "changed_us",
]


class Trend(BaseModel):
    """Equal bins from the timeline's start to its end. One without a value is null."""

    id: str = Field(description="TABLE.COLUMN.")
    title: str
    unit: str
    span: tuple[float, float] | None = Field(description="A fixed scale, if it has one.")
    downwards: bool = Field(False, description="It is drawn with 0 at the top, as depth is.")
    low: Values
    mean: Values
    high: Values


class Band(BaseModel):
    id: str
    title: str
    runs: list[tuple[float, float, str]] = Field(description="Start, end and value.")


class Answer(BaseModel):
    state: str = Field(description="acknowledged or shelved.")
    by: str
    note: str
    time_us: int


class Event(BaseModel):
    time_s: float
    kind: str = Field(description="alert, motion, press or anomaly.")
    name: str
    detail: str = ""
    priority: str = ""
    answers: list[Answer] = Field(default=[], description="What people did about an alert.")


class Alerted(BaseModel):
    condition: str
    priority: str = Field(description="The highest that it reached.")
    count: int


class Timeline(BaseModel):
    start_s: float
    end_s: float
    trends: list[Trend]
    bands: list[Band]
    events: list[Event] = Field(description="Alerts, movements, presses, the strongest anomalies.")


def read_timeline(
    recorded: Recorded, watch: RecordedWatch, start_s: float, end_s: float, bins: int
) -> Timeline:
    def read(table: str, columns: list[str] | None = None, after_s: float = 0) -> pa.Table | None:
        first_us, last_us = (watch.start_us + t * 1e6 for t in (start_s, end_s + after_s))
        return recorded.table(table, first_us, last_us, watch_id=watch.id, columns=columns)

    by_table = defaultdict(list)
    for plot in (*TRENDS, *BANDS, _FAULTS):
        by_table[plot.table].append(plot)
    tables = {
        name: read(name, [plot.column for plot in plots], plots[0].step_s)
        for name, plots in by_table.items()
    }

    def column(plot: Plot) -> tuple[NDArray[Any], pa.ChunkedArray] | None:
        rows = tables[plot.table]
        if rows is None or plot.column not in rows.schema.names:
            return None
        values = rows[plot.column]
        return (to_numpy(rows["time_s"]), values) if values.null_count < len(values) else None

    timeline = Timeline(start_s=start_s, end_s=end_s, trends=[], bands=[], events=[])
    for plot in TRENDS:
        if found := column(plot):
            count = bin_count(end_s - start_s, plot.step_s, bins)
            _, *thin = envelope(found[0], to_numpy(found[1]), start_s, end_s, count)
            low, mean, high = map(plain, thin)
            values = {"id": series_id(plot), "low": low, "mean": mean, "high": high}
            timeline.trends.append(Trend.model_validate(plot._asdict() | values))
    for plot in (*BANDS, _FAULTS):
        if found := column(plot):
            stretches = runs(found[0], found[1].to_pylist(), plot.step_s)
            joined = _joined(stretches, (end_s - start_s) / bins)
            timeline.bands.append(Band(id=series_id(plot), title=plot.title, runs=list(joined)))
    alerts = _alerts(recorded, watch, start_s, end_s)
    timeline.events = _events(alerts, *map(read, ("presses", "motion_events", "anomalies")))
    return timeline


def alerts_by_watch(recorded: Recorded) -> dict[str, list[Alerted]]:
    """The conditions that were raised in each watch, the most urgent first."""
    rows = recorded.table("alerts", columns=["condition", "state", "priority"])
    raised = [row for row in plain_rows(rows) if row.get("state") in _CALLS] if rows else []
    raised.sort(key=lambda row: _URGENCY.get(row.get("priority", ""), len(_URGENCY)))
    found: dict[str, dict[str, Alerted]] = defaultdict(dict)
    for row in raised:
        condition = row.get("condition", "")
        first = Alerted(condition=condition, priority=row.get("priority", ""), count=0)
        found[row["watch_id"]].setdefault(condition, first).count += row["state"] == "raised"
    return {watch_id: list(own.values()) for watch_id, own in found.items()}


def series_id(plot: Plot) -> str:
    return f"{plot.table}.{plot.column}"


def _joined(stretches: list[ValueRun], within_s: float) -> list[ValueRun]:
    """Join the runs of a value that lie within a bin of each other. None is dropped."""
    joined: list[ValueRun] = []
    last_of: dict[str, int] = {}
    for run in stretches:
        index = last_of.get(run.value)
        if index is not None and run.start_s - joined[index].end_s < within_s:
            joined[index] = joined[index]._replace(end_s=run.end_s)
        else:
            last_of[run.value] = len(joined)
            joined.append(run)
    return joined


def _alerts(recorded: Recorded, watch: RecordedWatch, start_s: float, end_s: float) -> list[Event]:
    """An answer may come at any later time, even in the wearer's next watch.

    A stretch that reaches the watch's end also has the alerts of the silence after its last data.
    """
    last_s = inf if end_s >= watch.duration_s else end_s
    changes = recorded.table("alerts", watch.start_us + start_s * 1e6, columns=_ALERT_COLUMNS)
    events: list[Event] = []
    calls: dict[str, list[Event]] = defaultdict(list)
    for row in plain_rows(changes) if changes else ():
        state = row.get("state")
        alert_id = row.get("alert_id", "")
        if state in _CALLS:
            event = Event(
                time_s=row["time_s"],
                kind="alert",
                name=row.get("condition", ""),
                detail=row.get("summary", ""),
                priority=row.get("priority", ""),
            )
            calls[alert_id].append(event)
            if row["watch_id"] == watch.id and row["time_s"] <= last_s:
                events.append(event)
        elif state in ("acknowledged", "shelved"):
            by = row.get("by", "unknown")
            note = row.get("note", "")
            answer = Answer(state=state, by=by, note=note, time_us=row["changed_us"])
            unanswered = [call for call in calls[alert_id][:-1] if not call.answers]
            for call in [*unanswered, *calls[alert_id][-1:]]:
                call.answers.append(answer)
    return events


def _events(
    alerts: list[Event],
    presses: pa.Table | None,
    movements: pa.Table | None,
    anomalies: pa.Table | None,
) -> list[Event]:
    """If there are too many, those that matter least are left out."""
    events = list(alerts)
    if anomalies:
        scores = np.nan_to_num(to_numpy(anomalies["score"]))
        for row in plain_rows(anomalies.take(from_numpy(np.argsort(-scores)[:MOST_ANOMALIES]))):
            detail = f"Unusual {row.get('aspect', 'pattern')}, score {row.get('score', 0):.2g}"
            events.append(
                Event(time_s=row["time_s"], kind="anomaly", name=row["channel"], detail=detail)
            )
    for kind, rows in (("press", presses), ("motion", movements)):
        for row in plain_rows(rows) if rows else ():
            events.append(Event(time_s=row["time_s"], kind=kind, name=row.get("kind", "")))
    events.sort(key=lambda e: (e.priority != "high" and e.name != "fall", e.kind == "motion"))
    return sorted(events[:MOST_EVENTS], key=lambda event: event.time_s)
