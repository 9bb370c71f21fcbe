"""A stretch of a recorded watch, thinned to what a screen can show."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from buddyline.report.series import BANDS, TRENDS, Plot, Run, bin_count, envelope, runs
from buddyline.store.history import Recorded, RecordedWatch
from buddyline.store.history.export import plain_rows

from .waves import Values, plain

MOST_EVENTS = 500
MOST_ANOMALIES = 12
_FAULTS = Plot("signal_faults", "quality", "Signal faults")


class Trend(BaseModel):
    """Equal bins from the timeline's start to its end. One without a value is null."""

    id: str = Field(description="TABLE.COLUMN.")
    title: str
    unit: str
    span: tuple[float, float] | None = Field(description="A fixed scale, if it has one.")
    low: Values
    mean: Values
    high: Values


class Band(BaseModel):
    id: str
    title: str
    runs: list[tuple[float, float, str]] = Field(description="Start, end and value.")


class Event(BaseModel):
    time_s: float
    kind: str = Field(description="alert, motion, press or anomaly.")
    name: str
    detail: str = ""
    priority: str = ""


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
        return (rows["time_s"].to_numpy(), values) if values.null_count < len(values) else None

    timeline = Timeline(start_s=start_s, end_s=end_s, trends=[], bands=[], events=[])
    for plot in TRENDS:
        if found := column(plot):
            count = bin_count(end_s - start_s, plot.step_s, bins)
            _, *thin = envelope(found[0], found[1].to_numpy(), start_s, end_s, count)
            low, mean, high = map(plain, thin)
            names = {"id": series_id(plot), "title": plot.title, "unit": plot.unit}
            timeline.trends.append(Trend(**names, span=plot.span, low=low, mean=mean, high=high))
    for plot in (*BANDS, _FAULTS):
        if found := column(plot):
            stretches = runs(found[0], found[1].to_pylist(), plot.step_s)
            joined = _joined(stretches, (end_s - start_s) / bins)
            timeline.bands.append(Band(id=series_id(plot), title=plot.title, runs=list(joined)))
    timeline.events = _events(*map(read, ("alerts", "presses", "motion_events", "anomalies")))
    return timeline


def series_id(plot: Plot) -> str:
    return f"{plot.table}.{plot.column}"


def _joined(stretches: list[Run], within_s: float) -> list[Run]:
    """Join the runs of a value that lie within a bin of each other. None is dropped."""
    joined: list[Run] = []
    last_of: dict[str, int] = {}
    for run in stretches:
        index = last_of.get(run.value)
        if index is not None and run.start_s - joined[index].end_s < within_s:
            joined[index] = joined[index]._replace(end_s=run.end_s)
        else:
            last_of[run.value] = len(joined)
            joined.append(run)
    return joined


def _events(
    alerts: pa.Table | None,
    presses: pa.Table | None,
    movements: pa.Table | None,
    anomalies: pa.Table | None,
) -> list[Event]:
    """If there are too many, those that matter least are left out."""
    events = [
        Event(
            time_s=row["time_s"],
            kind="alert",
            name=row.get("condition", ""),
            detail=row.get("summary", ""),
            priority=row.get("priority", ""),
        )
        for row in (plain_rows(alerts) if alerts else ())
        if row.get("state") in ("raised", "worsened")
    ]
    if anomalies:
        scores = np.nan_to_num(anomalies["score"].to_numpy())
        for row in plain_rows(anomalies.take(np.argsort(-scores)[:MOST_ANOMALIES])):
            detail = f"Unusual {row.get('aspect', 'pattern')}, score {row.get('score', 0):.2g}"
            events.append(
                Event(time_s=row["time_s"], kind="anomaly", name=row["channel"], detail=detail)
            )
    for kind, rows in (("press", presses), ("motion", movements)):
        for row in plain_rows(rows) if rows else ():
            events.append(Event(time_s=row["time_s"], kind=kind, name=row.get("kind", "")))
    events.sort(key=lambda e: (e.priority != "high" and e.name != "fall", e.kind == "motion"))
    return sorted(events[:MOST_EVENTS], key=lambda event: event.time_s)
