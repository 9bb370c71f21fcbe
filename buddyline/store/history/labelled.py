"""Writes a watch and its labels in the form that `buddyline train --data` takes."""

from collections.abc import Iterator, Sequence
from hashlib import sha256
from math import ceil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from buddyline.errors import BuddylineError
from buddyline.store.history.arrow import (
    from_numpy,
)
from buddyline.store.history.export import folder_name, plain_rows
from buddyline.store.history.reading import Recorded
from buddyline.store.history.samples import RecordedSamples, read_intervals, read_samples
from buddyline.store.history.watches import RecordedWatch
from buddyline.tables.csv_files import CsvTables, csv_line
from buddyline.tables.rows import format_time, tables

Span = tuple[float, float, str]
"""Start and end in seconds of the watch, and a label."""

PIECE_S = 600
AFTER_LAST_LABEL_S = 10
_COLUMNS = {
    "ecg": ["ecg_mv"],
    "ppg": ["ppg"],
    "breathing": ["resp"],
    "acceleration": [f"acc_{axis}_g" for axis in "xyz"],
    "gyroscope": [f"gyro_{axis}_dps" for axis in "xyz"],
    "eda": ["eda_us"],
    "skin_temperature": ["skin_temp_c"],
    "aux": ["aux"],
}


def export_labelled(
    recorded: Recorded, watch: RecordedWatch, spans: Sequence[Span], root: Path
) -> Path:
    """Write `WEARER/NAME.csv`, `NAME.labels.csv`, and the tables of each span in `NAME-segments/`.

    The recording runs from the watch's start, because models compare a wearer with their own past.
    Returns the folder of the tables.
    """
    folder = root / folder_name(recorded.wearer_id)
    folder.mkdir(parents=True, exist_ok=True)
    began = format_time(watch.start_us)[:19].replace(":", "")
    name = f"{began}-{sha256(watch.id.encode()).hexdigest()[:6]}"
    end_s = ceil(min(watch.duration_s, max(span[1] for span in spans) + AFTER_LAST_LABEL_S))
    first_s: float | None = _write_samples(recorded, watch, end_s, folder / f"{name}.csv")
    if first_s is None:
        first_s = _write_intervals(read_intervals(recorded, watch), folder / f"{name}.txt")
    with (folder / f"{name}.labels.csv").open("w", newline="", encoding="utf-8") as file:
        file.write(csv_line(["start", "end", "label"]))
        for start_s, stop_s, label in spans:
            file.write(csv_line([round(start_s - first_s, 3), round(stop_s - first_s, 3), label]))
    segments = folder / f"{name}-segments"
    with CsvTables(segments, ("segment", "label")) as files:
        for table in tables():
            for number, (start_s, stop_s, label) in enumerate(spans, 1):
                first_us, last_us = (watch.start_us + t * 1e6 for t in (start_s, stop_s))
                for rows in recorded.pieces(table, first_us + 1, last_us, watch_id=watch.id):
                    for row in plain_rows(rows):
                        files.write(table, {**row, "segment": number, "label": label})
    return segments


def _write_samples(recorded: Recorded, watch: RecordedWatch, end_s: int, path: Path) -> int | None:
    """A row for each sample of the fastest channel. Returns the time of the first, if any."""

    def pieces() -> Iterator[tuple[int, list[RecordedSamples]]]:
        for start_s in range(0, end_s, PIECE_S):
            found = read_samples(recorded, watch, start_s, min(start_s + PIECE_S, end_s))
            if usable := [channel for channel in found if channel.kind in _COLUMNS]:
                yield start_s, usable

    rates_hz = {channel[:3]: channel.rate_hz for _, found in pieces() for channel in found}
    if not rates_hz:
        return None
    names = _column_names(list(rates_hz), watch.placement)
    rate_hz = max(rates_hz.values())
    header = ["time_s", *(name for own in names.values() for name in own)]
    schema = pa.schema(
        (name, pa.float64() if name == "time_s" else pa.float32()) for name in header
    )
    first_s = None
    path.write_text(csv_line(header), encoding="utf-8", newline="")
    options = pyarrow.csv.WriteOptions(include_header=False)
    with path.open("ab") as file, pyarrow.csv.CSVWriter(file, schema, write_options=options) as out:
        for start_s, found in pieces():
            first_s = start_s if first_s is None else first_s
            stop_s = min(start_s + PIECE_S, end_s)
            index = np.arange(*(ceil((t - first_s) * rate_hz - 1e-6) for t in (start_s, stop_s)))
            columns = dict.fromkeys(header, pa.nulls(len(index), pa.float32()))
            columns["time_s"] = from_numpy(np.round(index / rate_hz, 6))
            for channel in found:
                skipped = index % max(1, int(rate_hz / rates_hz[channel[:3]] + 1e-3)) != 0
                position = (index / rate_hz + first_s - start_s) * channel.rate_hz
                for name, axis in zip(names.get(channel[:3], ()), channel.values.T, strict=False):
                    values = np.interp(position.round(6), np.arange(len(axis)), axis)
                    columns[name] = from_numpy(values.astype("f4"), skipped | np.isnan(values))
            out.write_table(pa.table(columns, schema))
    return first_s


def _column_names(
    channels: list[tuple[str, ...]], placement: str
) -> dict[tuple[str, ...], list[str]]:
    """Motion sensors away from the placement keep their site. Of twins, the first counts."""
    names: dict[tuple[str, ...], list[str]] = {}
    for channel in channels:
        kind, site, _ = channel
        prefix = f"{site}." if len(_COLUMNS[kind]) > 1 and site != placement else ""
        if (own := [prefix + name for name in _COLUMNS[kind]]) not in names.values():
            names[channel] = own
    return names


def _write_intervals(intervals: list[tuple[float, float]], path: Path) -> float:
    """One interval a line. A hole becomes one long interval, so that later times stay true."""
    if not intervals:
        raise BuddylineError("This watch holds no signal that a model could be trained on.")
    first_s = reached_s = intervals[0][0] - intervals[0][1] / 1e3
    with path.open("w", encoding="utf-8") as file:
        for end_s, interval_ms in intervals:
            if (hole_ms := (end_s - reached_s) * 1e3 - interval_ms) > 100:
                file.write(f"{hole_ms:.3f}\n")
                reached_s += hole_ms / 1e3
            file.write(f"{interval_ms:.3f}\n")
            reached_s += interval_ms / 1e3
    return first_s
