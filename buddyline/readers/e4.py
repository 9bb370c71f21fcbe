"""The files of an Empatica E4 export. A folder or zip of them is joined by their start times."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from buddyline.readers import intervals
from buddyline.readers.cells import parse_moment, parse_number, tidy, unix_time_s
from buddyline.readers.clock import UNIX_YEARS_S
from buddyline.readers.errors import NotARecording, ReadError
from buddyline.readers.layout import Layout, find_layout, split_line
from buddyline.readers.names import recognise
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording, Track
from buddyline.readers.rows import RowReader
from buddyline.readers.text import text_blocks
from buddyline.v1 import frames_pb2 as pb

COUNTS_PER_G = 64
_KINDS_BY_RATE = {32.0: pb.KIND_ACCELERATION, 64.0: pb.KIND_PPG, 1.0: pb.KIND_HEART_RATE}
_SLOW_RATE_HZ = 4.0
"""EDA and temperature share it, so only the file's name tells them apart."""


def read_e4(path: Path, lines: list[str], options: ReadOptions) -> Recording | None:
    """Read one file, or return `None` if it does not begin with a start time as an E4's do."""
    numbers = [number for number, line in enumerate(lines) if line.strip(" \t,;")][:2]
    if not numbers:
        return None
    first = lines[numbers[0]]
    separator = next((mark for mark in ";\t" if mark in first), ",")
    cells = [cell for cell in split_line(first, separator) if cell.strip()]
    start_s = _time_s(cells[0]) if cells else None
    if start_s is None:
        return None
    recording = Recording([], start_us=round(start_s * 1e6), placement="wrist")
    if path.name.lower().startswith("tags"):
        return _with_tags(recording, path, start_s)
    second = split_line(lines[numbers[-1]], separator)[0]
    if len(cells) == 2 and (tidy(cells[1]) == "ibi" or cells[1].strip() == cells[0].strip()):
        if len(numbers) > 1:
            layout = _values_layout(lines, numbers[0] + 1)
            recording.tracks = _intervals(path, layout, recording.notes)
        return recording
    rate_hz = parse_number(second)
    if rate_hz is None or rate_hz not in (*_KINDS_BY_RATE, _SLOW_RATE_HZ):
        return None
    kind = _KINDS_BY_RATE.get(rate_hz) or _slow_kind(path, options)
    columns = range(3 if kind == pb.KIND_ACCELERATION else 1)
    reader = RowReader(path, _values_layout(lines, numbers[1] + 1), columns)
    blocks = [
        np.stack(list(b.values()), 1, dtype=np.float32) for b in reader.blocks(recording.notes)
    ]
    samples = np.concatenate(blocks)
    samples = samples / COUNTS_PER_G if kind == pb.KIND_ACCELERATION else samples[:, 0]
    recording.tracks = [Track(kind, samples, rate_hz)]
    return recording


def _time_s(cell: str) -> float | None:
    moment = parse_moment(cell)
    time_s = unix_time_s(moment) if moment else parse_number(cell)
    return time_s if time_s and UNIX_YEARS_S[0] < time_s < UNIX_YEARS_S[1] else None


def _values_layout(lines: list[str], skip_lines: int) -> Layout:
    layout = find_layout(lines[skip_lines:])
    return replace(layout, names=[], skip_lines=skip_lines)


def _slow_kind(path: Path, options: ReadOptions) -> pb.Kind.ValueType:
    chosen = recognise(options.columns.get("1", ""))
    for word, kind in (("eda", pb.KIND_EDA), ("temp", pb.KIND_SKIN_TEMPERATURE)):
        if chosen.kind == kind if chosen else word in path.name.lower():
            return kind
    raise ReadError(
        "This E4 file may hold EDA or temperature. Call it EDA.csv or TEMP.csv, "
        "or give --column 1=eda or --column 1=skin_temp."
    )


def _intervals(path: Path, layout: Layout, notes: list[str]) -> list[Track]:
    ends_s, intervals_s = RowReader(path, layout, (0, 1)).whole(notes).values()
    known = np.flatnonzero((ends_s > 0) & ~np.isnan(intervals_s))
    known = known[np.argsort(ends_s[known], kind="stable")]
    return intervals.stamped(intervals_s[known] * 1e3, ends_s[known], notes)


def _with_tags(recording: Recording, path: Path, start_s: float) -> Recording:
    lines = (line for block in text_blocks(path, 0) for line in block.splitlines())
    times_s = [time_s for line in lines if (time_s := _time_s(line.strip(" \t,;")))]
    if not times_s:
        raise NotARecording("It holds no tags.")
    recording.presses = [(time_s - start_s, "tag") for time_s in times_s]
    return recording
