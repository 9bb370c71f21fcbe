"""The dive log of a period: a list, a spreadsheet, and a page that prints each dive's profile."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pyarrow as pa

from buddyline.report.dives import NOT_FOR_DECOMPRESSION, TITLES, dive_cells
from buddyline.report.series import DEPTH, TRENDS, bin_count, envelope
from buddyline.report.svg import BINS, Axis
from buddyline.review import markup
from buddyline.review.search import Search
from buddyline.review.wording import TextTable, date_and_time, local, title
from buddyline.store.history import Recorded
from buddyline.store.history.arrow import to_numpy
from buddyline.store.history.dives import read_dives
from buddyline.store.history.export import plain_rows
from buddyline.tables.rows import Row, find_table
from buddyline.wall_clock import now_us

MOST_PROFILES = 50
MARGIN_S = 20
"""A profile, and the alerts of a dive, reach this far to either side of it."""


@dataclass
class LoggedDive:
    wearer_id: str
    name: str
    buddy: str
    start_us: int
    conditions: list[str]
    """What was raised about the diver during it."""
    figures: Row
    """Its row of the table `dives`."""


def find_dives(search: Search, wearer_id: str = "") -> list[LoggedDive]:
    """Everybody's or one wearer's, newest first."""
    found = search.each(lambda own: _dives_of(search, own), wearer_id)
    return sorted((dive for own in found for dive in own), key=lambda dive: -dive.start_us)


def dive_table(dives: Sequence[LoggedDive], zone: tzinfo | None) -> TextTable:
    columns = ["Began", "Diver", "Buddy", *TITLES[:-1], "Alerts and notes"]
    rows = []
    for dive in dives:
        *cells, note = dive_cells(dive.figures)
        began = f"{local(dive.start_us, zone):%Y-%m-%d %H:%M}"
        remarks = " ".join([*(f"{title(name)}." for name in dive.conditions), note]).strip()
        rows.append([began, dive.name, dive.buddy or "-", *cells, remarks])
    return TextTable("Dives", columns, rows, "No dive began in this time.", NOT_FOR_DECOMPRESSION)


def dive_sheet(dives: Sequence[LoggedDive]) -> Iterator[Sequence[object]]:
    """The header, and then a row for each dive. Times are UTC."""
    columns = ["time", "watch_id", *find_table("dives").columns]
    yield ["wearer_id", "name", *columns, "alerts"]
    for dive in dives:
        figures = map(dive.figures.get, columns)
        yield [dive.wearer_id, dive.name, *figures, " ".join(dive.conditions)]


def dive_log_page(search: Search, dives: Sequence[LoggedDive], zone: tzinfo | None, by: str) -> str:
    drawn = dives[:MOST_PROFILES]
    histories = {own: search.history.open(own) for own in {dive.wearer_id for dive in drawn}}
    caveats = list(search.caveats)
    if len(dives) > MOST_PROFILES:
        caveats.append(f"Only the newest {MOST_PROFILES} dives are drawn. Choose a shorter time.")
    parts = [
        *(markup.paragraph(caveat, "caveat") for caveat in caveats),
        f'<div class="log">{markup.section("Dives", markup.table(dive_table(dives, zone)))}</div>',
        *(_profile(histories[dive.wearer_id], dive, zone) for dive in drawn),
    ]
    end_us = min(search.end_us, now_us())
    period = f"From {date_and_time(search.start_us, zone)} to {date_and_time(end_us, zone)}"
    names = {dive.name for dive in dives}
    whose = names.pop() if len(names) == 1 else search.team or "All divers"
    footer = f"Made {date_and_time(now_us(), zone)} by {by}. It holds health data."
    return markup.document("Dive log", whose, period, parts, footer)


def _dives_of(search: Search, wearer_id: str) -> list[LoggedDive]:
    recorded = search.history.open(wearer_id, ["risk"])
    if (rows := read_dives(recorded, search.start_us, search.end_us)) is None:
        return []
    crew = search.crew
    teams = {watch.id: watch.team or crew.team(wearer_id) for watch in recorded.watches()}
    alerts = search.alerts_in(search.history.open(wearer_id, ["alerts"]))
    dives = []
    starts_us = rows["time"].cast(pa.int64()).to_pylist()
    for start_us, row in zip(starts_us, plain_rows(rows), strict=True):
        conditions = {
            alert.condition
            for alert in alerts
            if (alert.kind, alert.watch_id) == ("physiological", row["watch_id"])
            and -MARGIN_S <= alert.raised_s - row["time_s"] <= row["duration_s"] + MARGIN_S
        }
        if search.wants(teams.get(row["watch_id"], "")):
            names = crew.name(wearer_id), crew.name(row.get("buddy_id", ""))
            dives.append(LoggedDive(wearer_id, *names, start_us, sorted(conditions), row))
    return dives


def _profile(recorded: Recorded, dive: LoggedDive, zone: tzinfo | None) -> str:
    """The heart and the breathing, over the depth."""
    span_s = -MARGIN_S, dive.figures["duration_s"] + MARGIN_S
    first_us, last_us = (dive.start_us + time_s * 1e6 for time_s in span_s)
    axis = Axis(*span_s)
    watch_id = dive.figures["watch_id"]
    drawn = []
    for plot in (*TRENDS[:2], DEPTH):
        rows = recorded.table(
            plot.table, first_us, last_us, watch_id=watch_id, columns=[plot.column]
        )
        if rows is None:
            continue
        times_s = to_numpy(rows["time_s"]) - dive.figures["time_s"]
        bins = bin_count(axis.span_s, plot.step_s, BINS)
        thin = envelope(times_s, to_numpy(rows[plot.column]), *span_s, bins)
        if np.isfinite(thin.mean).any():
            drawing = axis.trend(plot.title, thin, None, downwards=plot.downwards)
            drawn.append(markup.figure(plot.title, plot.unit, drawing))
    heading = f"{dive.name}, {date_and_time(dive.start_us, zone)}"
    return f'<div class="dive">{markup.section(heading, *drawn, axis.ruler())}</div>'
