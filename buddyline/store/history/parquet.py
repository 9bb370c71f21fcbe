"""One table of one wearer on disk: `day=DATE/HH.parquet`, later compacted to `day.parquet`.

New rows are merged into the one file that their time belongs to, which is then replaced in one
step. So no file is ever half-written, and no row is there twice.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from buddyline.store.history.arrow import (
    from_numpy,
    from_texts,
    to_numpy,
)
from buddyline.store.history.disk import replacing

HOUR_US = 3_600_000_000
DAY_US = 24 * HOUR_US
DAY_FILE = "day.parquet"
KEY_COLUMNS = ("id", "channel", "kind", "site", "name", "joint", "aspect", "device_id")
"""With the watch and the time, these say which rows are about the same thing."""
_STAMPS = ("time_s", "time", "watch_id", "wearer_id", "lane", "message")


def times_us(rows: pa.Table) -> NDArray[np.int64]:
    """The `time` column in microseconds since 1970."""
    return to_numpy(rows["time"])


def matches(rows: pa.Table, column: str, text: str) -> NDArray[np.bool_]:
    """Where a column of text that is never absent has this value."""
    return to_numpy(pc.equal(rows[column], from_texts([text])[0]))


def merge(parts: Sequence[pa.Table]) -> pa.Table:
    """Join stored and new rows in order of time, keeping one answer about each thing.

    The first copy counts, with two exceptions: data beats what the clock said in a silence, and
    late data fills a second that was empty live.
    """
    parts = [p if "message" in p.schema.names else _numbered(p, -n) for n, p in enumerate(parts)]
    rows = pa.concat_tables(parts, promote_options="permissive")
    names = rows.schema.names
    message = to_numpy(rows["message"])
    time_us = times_us(rows)
    if not (np.diff(time_us) > 0).all():
        keys = [time_us, *(_codes(rows[n]) for n in ("watch_id", *KEY_COLUMNS) if n in names)]
        late, by_clock = (matches(rows, "lane", lane) for lane in ("backfill", "clock"))
        order = np.lexsort([message, late, _emptiness(rows), by_clock, *keys])
        first = np.r_[True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0)]
        winner = message[order][first][np.cumsum(first) - 1]
        kept = np.sort(order[message[order] == winner])
        rows = rows.take(from_numpy(kept[np.argsort(time_us[kept], kind="stable")]))
    return rows.drop_columns("message")


def store(folder: Path, rows: pa.Table, wearer_id: str) -> None:
    """Merge rows into a table's files."""
    rows = rows.append_column("wearer_id", pa.repeat(from_texts([wearer_id])[0], len(rows)))
    hours = times_us(rows) // HOUR_US
    targets: dict[Path, list[int]] = {}
    for hour in np.unique(hours).tolist():
        day = folder / f"day={np.datetime64(hour // 24, 'D')}"
        compacted = (day / DAY_FILE).exists()
        path = day / (DAY_FILE if compacted else f"{hour % 24:02}.parquet")
        targets.setdefault(path, []).append(hour)
    for path, its_hours in targets.items():
        new = rows if len(targets) == 1 else rows.filter(from_numpy(np.isin(hours, its_hours)))
        _write(path, merge([read(path), new] if path.exists() else [new]))


def compact(day: Path) -> None:
    """Join a day's hourly files into one. After a crash half-way, a second call finishes it."""
    paths = sorted(day.glob("*.parquet"))
    hourly = [path for path in paths if path.name != DAY_FILE]
    if len(paths) == 1 and hourly:
        hourly[0].replace(day / DAY_FILE)
    elif hourly:
        written_s = max(path.stat().st_mtime for path in paths)
        _write(day / DAY_FILE, merge([read(path) for path in paths]))
        os.utime(day / DAY_FILE, (written_s, written_s))  # Retention counts from the last news.
        for path in hourly:
            path.unlink()


def remove_watch(folder: Path, watch_id: str, start_us: float, end_us: float) -> None:
    """Take a watch's rows out of the files that cover a stretch of time."""
    for path in list(files(folder, start_us, end_us)):
        rows = read(path)
        own = matches(rows, "watch_id", watch_id)
        if own.all():
            path.unlink()
        elif own.any():
            written_s = path.stat().st_mtime
            _write(path, rows.filter(from_numpy(~own)))
            os.utime(path, (written_s, written_s))


def days(folder: Path) -> Iterator[tuple[int, Path]]:
    """A table's day folders in order, each with the time at which it begins."""
    for path in sorted(folder.glob("day=*")):
        yield int(np.datetime64(path.name.removeprefix("day="), "D").astype(int)) * DAY_US, path


def files(folder: Path, start_us: float, end_us: float) -> Iterator[Path]:
    """The files that may hold rows from `start_us` to `end_us`."""
    for day_us, day in days(folder):
        yield from files_of_day(day_us, day, start_us, end_us)


def files_of_day(day_us: int, day: Path, start_us: float, end_us: float) -> Iterator[Path]:
    """As `files`, within one of `days`."""
    for path in sorted(day.glob("*.parquet")) if start_us - DAY_US < day_us <= end_us else ():
        hour_us = day_us + int(path.stem) * HOUR_US if path.stem.isdigit() else None
        if hour_us is None or start_us - HOUR_US < hour_us <= end_us:
            yield path


def read(path: Path, columns: Sequence[str] | None = None) -> pa.Table:
    """A file's rows. With `columns`, only those and what `merge` needs."""
    with _opened(path) as file:
        return file.read(narrowed(file.schema_arrow.names, columns), use_threads=False)


def read_coded(path: Path, columns: Sequence[str]) -> pa.Table:
    """Only these columns. Text stays a dictionary, as it is on disk."""
    with _opened(path, columns) as file:
        return file.read(columns, use_threads=False)


def coded(rows: pa.Table) -> pa.Table:
    """With text as `read_coded` gives it."""
    columns = [c.dictionary_encode() if pa.types.is_string(c.type) else c for c in rows.columns]
    return pa.table(columns, rows.schema.names)


def narrowed(names: Sequence[str], columns: Sequence[str] | None) -> list[str]:
    """Those of `names` that are in `columns` or that `merge` needs."""
    needed = {*(columns or names), *KEY_COLUMNS, *_STAMPS, _headline(names), "reason"}
    return [name for name in names if name in needed]


@contextmanager
def _opened(path: Path, as_dictionaries: Sequence[str] | None = None) -> Iterator[pq.ParquetFile]:
    """Most files are small, so Arrow's look-up of a path and its read-ahead would be felt."""
    with pa.OSFile(str(path)) as source:
        yield pq.ParquetFile(source, read_dictionary=as_dictionaries, pre_buffer=False)


def _write(path: Path, rows: pa.Table) -> None:
    texts = [field.name for field in rows.schema if pa.types.is_string(field.type)]
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        pq.write_table(
            rows,
            file,
            compression="zstd",
            use_dictionary=texts,
            write_statistics=["time", "time_s"],
            column_encoding={"time": "DELTA_BINARY_PACKED"},
        )


def _headline(columns: Sequence[str]) -> str | None:
    """A table's main value, such as `heart_rate_bpm`: the first that is not a key."""
    return next((name for name in columns if name not in (*KEY_COLUMNS, *_STAMPS)), None)


def _emptiness(rows: pa.Table) -> NDArray[np.int64]:
    """One point for lacking the main value, and one for giving a reason why something lacks."""
    points = np.zeros(len(rows), np.int64)
    if main := _headline(rows.schema.names):
        points += to_numpy(rows[main].is_null())
    if "reason" in rows.schema.names:
        points += to_numpy(rows["reason"].is_valid())
    return points


def _numbered(rows: pa.Table, number: int) -> pa.Table:
    return rows.append_column("message", from_numpy(np.full(len(rows), number)))


def _codes(column: pa.ChunkedArray) -> NDArray[Any]:
    return to_numpy(column.combine_chunks().dictionary_encode("encode").indices)
