"""Writes a wearer's history as the tables of `analyze`, in CSV or Parquet."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime
from math import inf
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq

from buddyline.errors import BuddylineError
from buddyline.progress import track
from buddyline.store.history import parquet
from buddyline.store.history.arrow import (
    from_numpy,
)
from buddyline.store.history.columns import empty_table
from buddyline.store.history.dives import read_dives
from buddyline.store.history.reading import NotRecorded, Recorded
from buddyline.store.history.samples import read_frames
from buddyline.store.history.watches import RecordedWatch
from buddyline.tables.csv_files import CsvTables
from buddyline.tables.rows import Row, format_time, tables

FORMATS = ("csv", "parquet", "edf")
EXTRA_COLUMNS = ("watch_id", "time")


class Selection(NamedTuple):
    """What to export, and in which format."""

    file_format: str = "csv"
    start_us: float = -inf
    end_us: float = inf
    watch_id: str | None = None

    @classmethod
    def parse(
        cls, file_format: str, start: str | None, end: str | None, watch_id: str | None
    ) -> "Selection":
        """Check what a user asked for. The two times are ISO 8601."""
        if file_format not in FORMATS:
            raise BuddylineError(
                f"Unknown format {file_format!r}. Use csv or parquet, or edf for the signals."
            )
        start_us = parse_time_us(start) if start else -inf
        end_us = parse_time_us(end) if end else inf
        if start_us > end_us:
            raise BuddylineError("The time range ends before it begins. Swap its two ends.")
        return cls(file_format, start_us, end_us, watch_id)

    @property
    def counted(self) -> str:
        """What an export's count is of."""
        return "EDF+ files" if self.file_format == "edf" else "rows"

    def watches(self, recorded: Recorded) -> list[RecordedWatch]:
        """The chosen watch, or all."""
        return recorded.watches() if self.watch_id is None else [recorded.watch(self.watch_id)]

    def span_s(self, watch: RecordedWatch) -> tuple[float, float]:
        """Its first and last second of a watch. They are equal if it misses the watch."""
        first_s = max(0.0, (self.start_us - watch.start_us) / 1e6)
        return first_s, max(first_s, min(watch.duration_s, (self.end_us - watch.start_us) / 1e6))

    def pieces(self, recorded: Recorded, table: str) -> Iterator[pa.Table]:
        """A table's rows. Replays can overlap in time, so each piece is of one watch."""
        starts_us = {watch.id: watch.start_us for watch in self.watches(recorded)}
        if table == "frames":
            found = read_frames(recorded, self.start_us, self.end_us, self.watch_id)
        elif table == "dives":
            found = filter(None, [read_dives(recorded, self.start_us, self.end_us, self.watch_id)])
        else:
            found = recorded.pieces(table, self.start_us, self.end_us, watch_id=self.watch_id)
        for rows in found:
            own_ids = rows["watch_id"].unique().to_pylist()
            for own in sorted(own_ids, key=lambda own: starts_us.get(own, 0)):
                yield rows.filter(from_numpy(parquet.matches(rows, "watch_id", own)))

    def nothing_in(self, recorded: Recorded) -> NotRecorded:
        """The error for a selection that holds no row."""
        nearest = _nearest(self.watches(recorded), self)
        return NotRecorded(f"There is nothing to export in that time. {nearest}")


def export_tables(recorded: Recorded, folder: Path, selection: Selection) -> int:
    """Write every table into `folder`, and return the number of rows.

    `time_s` counts from the start of each row's own watch. Parquet includes the raw frames.
    If there are no rows at all, it writes nothing and raises `NotRecorded`.
    """
    is_parquet = selection.file_format == "parquet"
    names = [*tables(), "frames"] if is_parquet else list(tables())
    if not any(len(rows) for name in names for rows in selection.pieces(recorded, name)):
        raise selection.nothing_in(recorded)
    if is_parquet:
        folder.mkdir(parents=True, exist_ok=True)
        # So that the frames can be analysed again as they were worn.
        placements = {watch.id: watch.placement for watch in selection.watches(recorded)}
        facts = {"placements": json.dumps(placements)}
        return sum(
            _write_parquet(folder, name, selection.pieces(recorded, name), facts)
            for name in track(names, "table")
        )
    count = 0
    with CsvTables(folder, EXTRA_COLUMNS) as files:
        for name in track(names, "table"):
            for rows in selection.pieces(recorded, name):
                count += len(rows)
                for row in plain_rows(rows):
                    files.write(name, row)
    return count


def plain_rows(rows: pa.Table) -> Iterator[Row]:
    """Stored rows with the values that `analyze` gives them. Absent values are left out."""
    for batch in rows.to_batches(4096):
        columns = {}
        for name, column in zip(batch.schema.names, batch.columns, strict=True):
            if column.null_count < len(column):
                columns[name] = _plain(column)
        for values in zip(*columns.values(), strict=True):
            yield {k: value for k, value in zip(columns, values, strict=True) if value is not None}


def folder_name(wearer_id: str) -> str:
    """The id itself, unless that would name some other place."""
    is_plain = wearer_id.strip(".") and not set(wearer_id) & set("/\\\0")
    return wearer_id if is_plain else "_" + quote(wearer_id, safe="")


def parse_time_us(text: str) -> int:
    """An ISO 8601 date or time, in UTC unless it names a zone."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise BuddylineError(f"{text!r} is not a time. Write it as 2026-03-01T14:30Z.") from None
    return round((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp() * 1e6)


def _nearest(watches: list[RecordedWatch], selection: Selection) -> str:
    if not watches:
        return "No watch is recorded."
    watch = min(
        watches,
        key=lambda own: max(own.start_us - selection.end_us, selection.start_us - own.end_us),
    )
    start = format_time(watch.start_us)
    end = format_time(watch.end_us)
    return f"The nearest watch runs from {start} to {end} (UTC)."


def _plain(column: pa.Array) -> list[object]:
    if pa.types.is_timestamp(column.type):
        return list(map(format_time, column.cast(pa.int64()).to_pylist()))
    values = column.to_pylist()
    if pa.types.is_float32(column.type):
        return [value and float(f"{value:.7g}") for value in values]
    if pa.types.is_float64(column.type):
        return [value and round(value, 6) for value in values]
    return list(values)


def _write_parquet(
    folder: Path, name: str, pieces: Iterator[pa.Table], facts: dict[str, str]
) -> int:
    """One file with today's columns, whichever release recorded the rows."""
    blank = empty_table(name).replace_schema_metadata(facts)
    count = 0
    with pq.ParquetWriter(folder / f"{name}.parquet", blank.schema, compression="zstd") as file:
        for rows in pieces:
            whole = pa.concat_tables([blank, rows], promote_options="permissive")
            file.write_table(whole.select(blank.schema.names).cast(blank.schema))
            count += len(rows)
    return count
