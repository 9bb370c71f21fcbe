"""Behaviour codes and questionnaire answers on stretches of a watch. They lie in its history."""

import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from buddyline.errors import BuddylineError
from buddyline.store.history import History, RecordedWatch
from buddyline.store.history.arrow import (
    from_values,
)
from buddyline.store.history.columns import TIME_TYPE
from buddyline.store.history.disk import replacing
from buddyline.store.history.export import Selection, export_tables, plain_rows
from buddyline.store.history.folders import labels_file
from buddyline.store.history.labelled import export_labelled
from buddyline.store.history.reading import NotRecorded
from buddyline.tables.csv_files import csv_line
from buddyline.tables.rows import Row
from buddyline.wall_clock import now_us

VERSION = 1
SCALES = ("stress", "workload", "pleasure", "arousal", "dominance")
LOWEST_ANSWER = 1
HIGHEST_ANSWER = 9
_WHEN_HIGH = {"stress": "stress", "workload": "load"}
_TABLE = pa.schema(
    [
        *((name, pa.float64()) for name in ("time_s", "end_s")),
        ("code", pa.string()),
        *((scale, pa.int8()) for scale in SCALES),
        *((name, pa.string()) for name in ("note", "by", "changed_by", "watch_id")),
        ("time", TIME_TYPE),
    ]
)


class Label(msgspec.Struct):
    id: str
    start_s: float
    end_s: float
    code: str
    answers: dict[str, int]
    note: str
    by: str
    created_us: int
    changed_by: str = ""

    def title(self) -> str:
        """Its code, or else its answers."""
        return self.code or ", ".join(f"{scale} {answer}" for scale, answer in self.answers.items())

    def training_labels(self) -> list[str]:
        """The code, and the answers as `buddyline train` names them.

        Answers fall into thirds. Rest needs every answer on stress and workload to be low.
        """
        levels = {s: ("low", "neutral", "high")[(n - 1) // 3] for s, n in self.answers.items()}
        strain = {scale: level for scale, level in levels.items() if scale in _WHEN_HIGH}
        names = [self.code, "rest" if set(strain.values()) == {"low"} else ""]
        for scale, level in levels.items():
            is_strained = scale in strain and level == "high"
            names.append(_WHEN_HIGH[scale] if is_strained else f"{scale}_{level}")
        return list(dict.fromkeys(filter(None, names)))


class _File(msgspec.Struct):
    version: int
    labels: list[Label]


class Labels:
    """The labels of one watch."""

    def __init__(self, history: History, wearer_id: str, watch_id: str) -> None:
        self._history = history
        self._wearer_id = wearer_id
        self._path = labels_file(history.folder(wearer_id), watch_id)

    def all(self) -> list[Label]:
        """In order of their start."""
        try:
            stored = msgspec.json.decode(self._path.read_bytes(), type=_File)
        except FileNotFoundError:
            return []
        if stored.version != VERSION:
            raise BuddylineError(f"These labels have format {stored.version}. Upgrade Buddyline.")
        return sorted(stored.labels, key=lambda label: label.start_s)

    def add(
        self,
        start_s: float,
        end_s: float,
        *,
        code: str = "",
        answers: Mapping[str, int] | None = None,
        note: str = "",
        by: str = "",
        label_id: str = "",
    ) -> Label:
        """Label the stretch from `start_s` to `end_s`, in seconds of the watch.

        If the watch has a label with this `label_id`, that one is returned and none is added.
        """
        label_id = label_id or secrets.token_hex(6)
        label = Label(label_id, start_s, end_s, code, dict(answers or {}), note, by, now_us())
        new = _checked(label)
        with self._history.writing(self._wearer_id):
            labels = self.all()
            if all(label.id != label_id for label in labels):
                _save(self._path, [*labels, new])
            return self.get(label_id)

    def get(self, label_id: str) -> Label:
        for label in self.all():
            if label.id == label_id:
                return label
        raise NotRecorded("This watch has no such label. Somebody may have removed it.")

    def change(self, label_id: str, by: str, **fields: Any) -> tuple[Label, Label]:
        """Set some of the fields that `add` takes. Returns the label before and after."""
        with self._history.writing(self._wearer_id):
            old = self.get(label_id)
            new = _checked(msgspec.structs.replace(old, **fields))
            if new != old:
                new.changed_by = by
                _save(self._path, [new if label == old else label for label in self.all()])
        return old, new

    def remove(self, label_id: str) -> Label:
        with self._history.writing(self._wearer_id):
            old = self.get(label_id)
            _save(self._path, [label for label in self.all() if label != old])
        return old

    def spans(self, only: str | None = None) -> list[tuple[float, float, str]]:
        """Start, end and training label: of all labels, or only those of one name."""
        return [
            (label.start_s, label.end_s, name)
            for label in self.all()
            for name in label.training_labels()
            if only in (None, name)
        ]


def selected_labels(
    history: History, wearer_id: str, selection: Selection
) -> list[tuple[RecordedWatch, Label]]:
    """The labels that reach into a selection, each with its watch."""
    return [
        (watch, label)
        for watch in selection.watches(history.open(wearer_id))
        for label in Labels(history, wearer_id, watch.id).all()
        if watch.start_us + label.start_s * 1e6 <= selection.end_us
        and watch.start_us + label.end_s * 1e6 >= selection.start_us
    ]


def label_table(labels: Iterable[tuple[RecordedWatch, Label]]) -> pa.Table:
    """Labels as they were entered."""
    rows = [_row(watch, label) for watch, label in labels]
    columns = [from_values([row.get(own.name) for row in rows], own.type) for own in _TABLE]
    return pa.table(columns, schema=_TABLE)


def export_history(history: History, wearer_id: str, folder: Path, selection: Selection) -> int:
    """Write the tables of `export_tables`, and `labels` if any reach into the selection.

    Returns the number of rows. As EDF+ it writes the signals, and returns the number of files.
    """
    recorded = history.open(wearer_id)
    labels = selected_labels(history, wearer_id, selection)
    if selection.file_format == "edf":
        from buddyline.store.history.edf import export_edf

        count = 0
        for watch in selection.watches(recorded):
            spans = [
                (own.start_s, own.end_s, own.title()) for of, own in labels if of.id == watch.id
            ]
            count += export_edf(recorded, watch, spans, folder, selection)
        if not count:
            raise selection.nothing_in(recorded)
        return count
    count = export_tables(recorded, folder, selection)
    path = folder / f"labels.{selection.file_format}"
    if labels or path.exists():  # Those of an earlier export must not pass for this one's.
        _write_table(label_table(labels), path)
    return count + len(labels)


def export_labels(
    history: History,
    wearer_ids: Iterable[str],
    root: Path,
    *,
    watch_id: str | None = None,
    only: str | None = None,
) -> int:
    """Write each labelled watch as `buddyline train --data` takes it. Returns the label count."""
    count = 0
    for wearer_id in wearer_ids:
        if not any(history.folder(wearer_id).glob("labels-*.json")):
            continue
        recorded = history.open(wearer_id)
        for watch in [recorded.watch(watch_id)] if watch_id else recorded.watches():
            labels = Labels(history, wearer_id, watch.id)
            if spans := labels.spans(only):
                folder = export_labelled(recorded, watch, spans, root)
                chosen = [own for own in labels.all() if only in (None, *own.training_labels())]
                _write_table(label_table((watch, own) for own in chosen), folder / "labels.csv")
                count += len(spans)
    if not count:
        what = "Nothing is labelled" + (f" {only!r}" if only else "")
        raise NotRecorded(f"{what} there. Code a stretch in the console's player first.")
    return count


def _checked(label: Label) -> Label:
    label.code = label.code.strip()
    if not -1e9 < label.start_s < label.end_s < 1e9:
        raise BuddylineError("A label must end after it starts.")
    if not label.code and not label.answers:
        raise BuddylineError("A label needs a behaviour code or at least one answer.")
    for scale, answer in label.answers.items():
        if scale not in SCALES:
            raise BuddylineError(f"No scale is called {scale!r}. There are: {', '.join(SCALES)}.")
        if not LOWEST_ANSWER <= answer <= HIGHEST_ANSWER:
            raise BuddylineError(f"The answer on {scale} must be from 1 to 9, not {answer}.")
    return label


def _row(watch: RecordedWatch, label: Label) -> Row:
    times = {"time_s": label.start_s, "time": watch.start_us + round(label.start_s * 1e6)}
    return {**msgspec.structs.asdict(label), **label.answers, **times, "watch_id": watch.id}


def _write_table(table: pa.Table, path: Path) -> None:
    """In the format that the path's ending names."""
    if path.suffix == ".parquet":
        pq.write_table(table, path)
    else:
        lines = [_TABLE.names, *(map(row.get, _TABLE.names) for row in plain_rows(table))]
        path.write_text("".join(map(csv_line, lines)), encoding="utf-8", newline="")


def _save(path: Path, labels: list[Label]) -> None:
    with replacing(path) as file:
        file.write(msgspec.json.encode(_File(VERSION, labels)))
