"""An ActiGraph's raw acceleration, as ActiLife exports it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from buddyline.readers.cells import parse_moment, unix_time_s
from buddyline.readers.columns import select
from buddyline.readers.errors import NotARecording, ReadError
from buddyline.readers.layout import find_layout
from buddyline.readers.limits import check_rate
from buddyline.readers.motion_loggers import NO_PLACEMENT
from buddyline.readers.names import TIME, Meaning
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording
from buddyline.readers.table import read_columns
from buddyline.v1 import frames_pb2 as pb

_MOST_HEAD_LINES = 20
_AXES = {"axis2": 0, "axis1": 1, "axis3": 2}
"""The first is the vertical one."""


def read_actilife(path: Path, lines: list[str], options: ReadOptions) -> Recording | None:
    """Read the file, or return `None` if it does not begin with ActiLife's header."""
    head = "\n".join(lines[:_MOST_HEAD_LINES]).lower()
    if "data file created by actigraph" not in head:
        return None
    if re.search(r"epoch period \S+ (?!0?0:00:00)\d", head):
        raise NotARecording("It holds ActiGraph's counts for each epoch. Export the raw data.")
    rules = [n for n, line in enumerate(lines[:_MOST_HEAD_LINES]) if "-----" in line]
    skipped = max(rules, default=0) + 1
    layout = find_layout(lines[skipped:])
    layout = replace(layout, skip_lines=skipped + layout.skip_lines)
    order = "mdy" if re.search(r"date format m", head) else "dmy"
    names = layout.names or [*["Timestamp"] * (layout.width == 4), "Accel X", "Accel Y", "Accel Z"]
    known = {i: own for i, name in enumerate(names) if (own := _meaning(name.lower(), order))}
    ignored = {i: None for i, name in enumerate(names) if name.lower() == "temperature"}
    selection = select(names, options, known=known | ignored)  # That temperature is the device's.
    rate = re.search(r"at (\d{1,4}) ?hz", head)
    if not (rate or options.rate_hz or selection.times):
        raise ReadError("Its first line does not give its rate. Give --rate.")
    rate_hz = check_rate(float(rate[1])) if rate and not selection.times else None
    recording = read_columns(path, layout, selection, options, rate_hz)
    recording.notes.append(NO_PLACEMENT)
    for track in recording.tracks:
        if track.kind == pb.KIND_ACCELERATION and (is_off := ~track.samples.any(axis=1)).any():
            track.samples[is_off] = np.nan
            recording.notes.append(f"Rows of 0,0,0, which became gaps: {is_off.sum():,}.")
    stated = (re.search(rf"start {word}[ ,;\t]+([^,;\t\n\"]+)", head) for word in ("date", "time"))
    moment = parse_moment(" ".join(found[1].strip() for found in stated if found))
    if (
        recording.start_us is None
        and moment
        and moment.date
        and (start_s := unix_time_s(moment, order))
    ):
        recording.start_us = round(start_s * 1e6)
        recording.local_clock = True
    return recording


def _meaning(name: str, date_order: str) -> Meaning | None:
    if name == "timestamp":
        return Meaning(TIME, unit=date_order)
    if name in _AXES:
        return Meaning(pb.KIND_ACCELERATION, axis=_AXES[name], unit="g")
    if found := re.fullmatch(r"(acc|gyro)\w* ([xyz])", name):
        kind, unit = (
            (pb.KIND_ACCELERATION, "g") if found[1] == "acc" else (pb.KIND_GYROSCOPE, "dps")
        )
        return Meaning(kind, axis="xyz".index(found[2]), unit=unit)
    return None
