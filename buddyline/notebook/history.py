"""`buddyline.load_history`: what `buddyline export` writes, as DataFrames."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from typing import Any

import pandas as pd

from buddyline.notebook.result import Result
from buddyline.offline.summary import COLUMNS, WHOLE, Summary
from buddyline.progress import showing, track
from buddyline.readers.recording import NamedSegment
from buddyline.settings import Settings, load_settings
from buddyline.store.audit import Act, Audit, local_user
from buddyline.store.history import History, RecordedWatch
from buddyline.store.history.export import EXTRA_COLUMNS, Selection, plain_rows
from buddyline.store.history.settling import wait_until_recorded
from buddyline.store.labels import Label, label_table, selected_labels
from buddyline.tables.rows import Row, format_time, tables


def load_history(
    wearer: str,
    start: str | date | None = None,
    end: str | date | None = None,
    *,
    watch: str | None = None,
    wait: bool = True,
    quiet: bool = False,
    settings: Settings | None = None,
) -> Result:
    """Load a wearer's recorded history, as a result like that of `analyze`. It needs no stack.

    `start` and `end` are ISO 8601 or datetimes, in UTC unless they name a zone. Each table also has
    `watch_id` and `time`, and its `time_s` counts from the start of the row's own watch.
    `summary` has a row for each watch and each of its `labels`.
    """
    settings = settings or load_settings()
    first, last = (str(time) if time else None for time in (start, end))
    selection = Selection.parse("csv", first, last, watch)
    missing = wait_until_recorded(settings, wearer) if wait else set()
    notes = [f"The last watch is not complete in: {', '.join(sorted(missing))}."] if missing else []
    history = History(settings.history_folder)
    recorded = history.open(wearer)
    summaries: dict[str, Summary] = defaultdict(Summary)
    found = {}
    with showing(wearer, quiet=quiet):
        for name, table in track(tables().items(), "table"):
            columns = list(dict.fromkeys([*table.columns, *EXTRA_COLUMNS]))
            parts = []
            for piece in selection.pieces(recorded, name):
                rows = list(plain_rows(piece))
                for row in rows:
                    summaries[row["watch_id"]].add_row(name, row)
                parts.append(pd.DataFrame(rows, columns=columns))
            found[name] = _dated(parts or [pd.DataFrame(columns=columns)])
    if not summaries:
        raise selection.nothing_in(recorded)
    labels = selected_labels(history, wearer, selection)
    watches = [own for own in recorded.watches() if own.id in summaries]
    rows = [
        row
        for own in watches
        for row in summaries[own.id].rows_of(
            own.id, _segments(own, labels, selection), own.start_us
        )
    ]
    entered = label_table(labels)
    filled = [{key: v for key, v in row.items() if v != ""} for row in plain_rows(entered)]
    found["labels"] = _dated([pd.DataFrame(filled, columns=entered.schema.names)])
    count = sum(map(len, found.values()))
    audit = Audit(settings.console_folder)
    audit.note_if_possible(local_user(), [Act("export", wearer, f"{count:,} rows, into Python")])
    summary = pd.DataFrame(rows, columns=COLUMNS)
    return Result(wearer, {"summary": summary, **found}, _about(watches, selection, notes))


def _dated(parts: list[Any]) -> Any:
    table = pd.concat(parts, ignore_index=True).infer_objects()
    return table.assign(time=pd.to_datetime(table["time"], utc=True, format="ISO8601"))


def _segments(
    watch: RecordedWatch, labels: Iterable[tuple[RecordedWatch, Label]], selection: Selection
) -> list[NamedSegment]:
    """The watch and its labels, cut to the selection."""
    first_s, last_s = selection.span_s(watch)
    segments = [NamedSegment(first_s, last_s, WHOLE)]
    for own, label in labels:
        start_s = max(label.start_s, first_s)
        end_s = min(label.end_s, last_s)
        if own.id == watch.id and start_s < end_s:
            segments.append(NamedSegment(start_s, end_s, label.title()))
    return segments


def _about(watches: list[RecordedWatch], selection: Selection, notes: list[str]) -> Row:
    """As in `recording.json`."""
    start_us = max(watches[0].start_us, selection.start_us)
    end_us = min(max(watch.end_us for watch in watches), selection.end_us)
    return {
        "start": format_time(int(start_us)),
        "duration_s": max(0.0, (end_us - start_us) / 1e6),
        "profile": watches[-1].profile,
        "placement": watches[-1].placement,
        "notes": notes,
        "assumed": [],
    }
