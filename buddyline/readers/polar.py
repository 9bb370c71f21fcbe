"""Polar's `.hrm` files, and the text files of the Polar Sensor Logger app."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from buddyline.readers import intervals
from buddyline.readers.cells import parse_moment, parse_number, unix_time_s
from buddyline.readers.claims import checked
from buddyline.readers.clock import find_clock
from buddyline.readers.columns import ColumnSelection, Source, select
from buddyline.readers.errors import NotARecording, ReadError
from buddyline.readers.layout import Layout
from buddyline.readers.limits import check_intervals, check_rate
from buddyline.readers.names import TIME, Meaning
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import NamedSegment, Recording
from buddyline.readers.rows import RowReader
from buddyline.readers.table import read_columns
from buddyline.readers.text import text_lines
from buddyline.v1 import frames_pb2 as pb

EVERY_BEAT = 238
"""The `Interval` of a file that holds beat intervals. Any other is seconds between rates."""
_AXIS_KINDS = {"mg": pb.KIND_ACCELERATION, "dps": pb.KIND_GYROSCOPE, "g": pb.KIND_MAGNETOMETER}


def read_hrm(path: Path, lines: list[str]) -> Recording | None:
    """Read the file, with its laps as segments, or return `None` if it has no `[Params]`."""
    if not any(line.strip().lower() == "[params]" for line in lines[:10]):
        return None
    sections: dict[str, list[str]] = {}
    section: list[str] = []
    for line in map(str.strip, text_lines(path)):
        if line.startswith("["):
            section = sections.setdefault(line.lower(), [])
        elif line:
            section.append(line)
            check_intervals(len(section))
    pairs = (line.partition("=") for line in sections.get("[params]", []))
    params = {name.strip().lower(): value.strip() for name, _, value in pairs}
    interval = parse_number(params.get("interval", "none given"))
    values = np.array([parse_number(row.split()[0]) for row in sections.get("[hrdata]", [])], float)
    if not interval or not len(values):
        raise ReadError("This Polar file lacks its Interval or its [HRData].")
    recording = Recording([], placement="chest")
    if interval == EVERY_BEAT:
        recording.tracks = intervals.chained(values, recording.notes)
    else:
        source = Source((0,), "HRData", Meaning(pb.KIND_HEART_RATE))
        track = source.track(values.astype(np.float32)[:, None], check_rate(1 / interval))
        recording.tracks = checked([track], source, recording.notes)
    date = re.sub(r"^(\d{4})(\d\d)", r"\1-\2-", params.get("date", ""))
    if start_s := _local_time_s(f"{date} {params.get('starttime')}"):
        recording.start_us = round(start_s * 1e6)
        recording.local_clock = True
    laps = (parse_moment(row.split()[0]) for row in sections.get("[inttimes]", []))
    ends_s = [lap.clock_s for lap in laps if lap]
    if len(ends_s) > 1:
        spans = enumerate(pairwise([0.0, *ends_s]), 1)
        recording.segments = [NamedSegment(*span, f"lap {number}") for number, span in spans]
    return recording


def read_markers(path: Path, lines: list[str]) -> Recording | None:
    """Read start and stop marks as segments, or return `None` if these lines are something else."""
    if not any("marker start/stop" in line.lower() for line in lines[:5]):
        return None
    found = (re.match(r"(.*?)\W+marker_(start|stop)", line.lower()) for line in text_lines(path))
    marks = [(s, mark[2]) for mark in found if mark and (s := _local_time_s(mark[1]))]
    if not marks:
        raise NotARecording("It holds no markers.")
    origin_s = marks[0][0]
    segments = list[NamedSegment]()
    for (start_s, word), (end_s, _) in pairwise([*marks, (np.inf, "stop")]):
        if word == "start":
            label = f"marker {len(segments) + 1}"
            segments.append(NamedSegment(start_s - origin_s, end_s - origin_s, label))
    return Recording([], start_us=round(origin_s * 1e6), segments=segments, local_clock=True)


def read_logger(path: Path, layout: Layout, options: ReadOptions) -> Recording | None:
    """Read one stream of a Verity Sense or H10, or return `None` if the table is not one."""
    names = [name.lower() for name in layout.names]
    if "phone timestamp" not in names:
        return None
    known: dict[int, Meaning | None] = {}
    for index, name in enumerate(names):
        if (axis := re.fullmatch(r"([xyz]) \[(\w+)\]", name)) and axis[2] in _AXIS_KINDS:
            known[index] = Meaning(_AXIS_KINDS[axis[2]], axis="xyz".index(axis[1]), unit=axis[2])
        elif name == "channel 0":
            known[index] = Meaning(pb.KIND_PPG)
        elif re.match(r"channel|ambient|error|blocker|contact|timestamp", name):
            known[index] = None
        elif name.startswith("sensor timestamp"):
            known[index] = Meaning(TIME, unit="ns")
    selection = select(layout.names, options, known=known)
    if "blocker" in names:
        return _pulse_intervals(path, layout, selection, names.index("blocker"))
    # The sensor's clock spaces the samples; the phone's is the one that all files share.
    times = sorted(selection.times, key=lambda source: source.meaning.unit != "ns")
    recording = read_columns(path, layout, replace(selection, times=times), options)
    phone_s = _local_time_s("".join(layout.cells(names.index("phone timestamp"))[:1]))
    recording.start_us = round(phone_s * 1e6) if phone_s else None
    recording.local_clock = True
    for track in recording.tracks:
        if track.kind == pb.KIND_PPG:
            track.samples *= -1  # It counts light, which falls as each pulse arrives.
            recording.placement = "wrist"
    return recording


def _pulse_intervals(
    path: Path, layout: Layout, selection: ColumnSelection, blocker: int
) -> Recording:
    """Intervals that the sensor blocked keep their time, as gaps."""
    notes = selection.notes
    beats = [s for s in selection.channels if s.meaning.kind == pb.KIND_BEAT_INTERVAL]
    if not beats:
        raise NotARecording("It has no column of pulse intervals.")
    clock = find_clock(layout, selection.times, beats, notes)
    column = beats[0].columns[0]
    block = RowReader(path, layout, [clock.column, column, blocker], clock.dates).whole(notes)
    timed = ~np.isnan(block[clock.column] + block[column])
    times_s = block[clock.column][timed] * clock.unit_s
    values_ms = block[column][timed]
    kept = block[blocker][timed] == 0
    if not kept.any():
        raise NotARecording("The sensor blocked all of its pulse intervals.")
    ends_s = intervals.beat_times_s(values_ms, times_s - times_s[0] + values_ms[0] / 1e3)
    notes.append(f"Pulse intervals that the sensor blocked: {(~kept).sum():,} of {len(kept):,}.")
    tracks = intervals.stamped(values_ms[kept], ends_s[kept], notes)
    start_us = None if clock.epoch_s is None else round(float(times_s[0]) * 1e6)
    return Recording(tracks, start_us=start_us, placement="wrist", notes=notes, local_clock=True)


def _local_time_s(text: str) -> float | None:
    moment = parse_moment(text)
    return unix_time_s(moment) if moment and moment.date else None
