"""The files of an Empatica E4 export. A folder or zip of them is joined by their start times."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from buddyline.readers import intervals
from buddyline.readers.cells import parse_moment, parse_number, tidy, unix_time_s
from buddyline.readers.claims import checked
from buddyline.readers.clock import UNIX_YEARS_S
from buddyline.readers.columns import Source
from buddyline.readers.errors import NotARecording, ReadError, quoted
from buddyline.readers.layout import Layout, find_layout, split_line
from buddyline.readers.names import Meaning, recognise
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording, Track
from buddyline.readers.rows import RowReader
from buddyline.readers.text import text_lines
from buddyline.v1 import frames_pb2 as pb

COUNTS_PER_G = 64
MAX_TITLE_LINES = 12
_KINDS_BY_RATE = {32.0: pb.KIND_ACCELERATION, 64.0: pb.KIND_PPG, 1.0: pb.KIND_HEART_RATE}
_SLOW_RATE_HZ = 4.0
"""EDA and temperature share it, so only the file's name tells them apart."""


def read_e4(path: Path, lines: list[str], options: ReadOptions) -> Recording | None:
    """Read one file, or return `None` if it does not begin with a start time as an E4's do."""
    numbers = [number for number, line in enumerate(lines[:MAX_TITLE_LINES]) if _cells(line)]
    starts_s = [_time_s(_cells(lines[number])[0]) for number in numbers]
    index = next((index for index, start_s in enumerate(starts_s) if start_s), None)
    if index is None or not (start_s := starts_s[index]):
        _refuse_damaged_start(path, lines)
        return None
    numbers = numbers[index : index + 2]
    cells = _cells(lines[numbers[0]])
    second = _cells(lines[numbers[-1]])[0]
    recording = Recording([], start_us=round(start_s * 1e6), placement="wrist")
    if path.name.lower().startswith("tags") and len(cells) == 1:
        return _with_tags(recording, path, start_s)
    rate_hz = parse_number(second)
    has_rate = rate_hz in (*_KINDS_BY_RATE, _SLOW_RATE_HZ)
    if len(cells) == 2 and (tidy(cells[1]) == "ibi" or (cells[1] == cells[0] and not has_rate)):
        if len(numbers) > 1:
            layout = _values_layout(lines, numbers[0] + 1)
            recording.tracks = _intervals(path, layout, recording.notes)
        return recording
    if not rate_hz or not has_rate:
        return None
    kind = _KINDS_BY_RATE.get(rate_hz) or _slow_kind(path, options)
    columns = range(3 if kind == pb.KIND_ACCELERATION else 1)
    reader = RowReader(path, _values_layout(lines, numbers[1] + 1), columns)
    blocks = [
        np.stack(list(block.values()), 1, dtype=np.float32)
        for block in reader.even_blocks(rate_hz, recording.notes)
    ]
    samples = np.concatenate([np.empty((0, len(columns)), np.float32), *blocks])
    samples = samples[: np.flatnonzero(~np.isnan(samples).all(axis=1)).max(initial=-1) + 1]
    samples = samples / COUNTS_PER_G if kind == pb.KIND_ACCELERATION else samples[:, 0]
    recording.tracks = [Track(kind, samples, rate_hz)]
    if len(samples) and kind in (pb.KIND_ACCELERATION, pb.KIND_HEART_RATE):
        labels = tuple(f"column {index + 1}" for index in columns)
        meaning = Meaning(kind, unit="g" * (kind == pb.KIND_ACCELERATION))
        source = Source(tuple(columns), path.stem, meaning, labels)
        recording.tracks = checked(recording.tracks, source, recording.notes)
    return recording


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in ";\t" if mark in line), ",")
    cells = [cell.strip() for cell in split_line(line, separator) if cell.strip()]
    if separator == "," and re.fullmatch(r'"?[\d,]+\.\d+"?', line.strip()) and len(cells) > 2:
        return ["".join(cells)]  # One number, with its thousands marked.
    return cells


def _refuse_damaged_start(path: Path, lines: list[str]) -> None:
    """Without its start time, an E4's file would pass for a list of beat intervals."""
    head = "\n".join(lines[:2])
    if re.fullmatch(r"(ACC|BVP|EDA|HR|IBI|TEMP)\.csv", path.name) and (
        re.search(r"^\W*(1|4|32|64)\.0{6}\b", head, re.MULTILINE)
        or (re.search(r", ?IBI\n", head) and not recognise(_cells(lines[0])[0]))
    ):
        raise ReadError(f"Line 1 has {quoted(lines[0])} in place of this E4 file's start time.")


def _time_s(cell: str) -> float | None:
    moment = parse_moment(cell)
    time_s = unix_time_s(moment) if moment else parse_number(cell)
    return time_s if time_s and UNIX_YEARS_S[0] < time_s < UNIX_YEARS_S[1] else None


def _values_layout(lines: list[str], skip_lines: int) -> Layout:
    layout = find_layout(lines[skip_lines:])
    return replace(layout, names=[], skip_lines=skip_lines)


def _slow_kind(path: Path, options: ReadOptions) -> pb.Kind.ValueType:
    chosen = recognise(options.take("--column", ["1"]))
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
    times_s = [time_s for line in text_lines(path) if (time_s := _time_s(line.strip(" \t,;")))]
    if not times_s:
        raise NotARecording("It holds no tags.")
    recording.presses = [(time_s - start_s, "tag") for time_s in times_s]
    return recording
