"""The Sensor Logger app's export: a CSV for each sensor, which only its file name tells."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from buddyline.readers import limits
from buddyline.readers.errors import NotARecording, ReadError, quoted
from buddyline.readers.layout import Layout, find_layout, split_line
from buddyline.readers.options import ReadOptions
from buddyline.readers.positions import position_tracks
from buddyline.readers.recording import NamedSegment, Recording
from buddyline.readers.rows import RowReader
from buddyline.readers.table import read_timed
from buddyline.readers.text import head_lines

Columns = dict[str, NDArray[np.float64]]

_PLAIN = {
    "totalacceleration": {axis: f"acc_{axis} [m/s2]" for axis in "xyz"},
    "gyroscope": {axis: f"gyro_{axis} [rad/s]" for axis in "xyz"},
    "magnetometer": {axis: f"mag_{axis}" for axis in "xyz"},
    "heartrate": {"bpm": "heart_rate_bpm"},
}
"""For each sensor that needs no more than that, what its columns hold."""


def read_sensor_logger(path: Path, layout: Layout, options: ReadOptions) -> Recording | None:
    """Read one sensor, or return `None` if the table has no `time` and `seconds_elapsed`."""
    sensor = _sensor(path)
    if sensor == "metadata" and "recording epoch time" in layout.names:
        raise NotARecording("It only describes the phone.")
    if not {"time", "seconds_elapsed"} <= {name.lower() for name in layout.names}:
        return None
    notes: list[str] = []
    if sensor == "location":
        return _positions(
            _load(path, ["seconds_elapsed", "latitude", "longitude"], notes, "horizontalaccuracy"),
            notes,
        )
    if sensor == "annotation":
        return _annotations(layout)
    if sensor in _PLAIN:
        found = _load(path, list(_PLAIN[sensor]), notes)
        columns = {name: found[key] for key, name in _PLAIN[sensor].items()}
    elif sensor == "accelerometer":
        found = _load(path, list("xyz"), notes)
        columns = _with_gravity(path, found, notes)
    elif sensor == "wristmotion":
        rates = [name.lower() for name in layout.names if name.lower().startswith("rotation")]
        found = _load(
            path, [a + b for a in ("acceleration", "gravity") for b in "xyz"], notes, *rates
        )
        sign = _sign(path)
        columns = {
            f"acc_{a}": sign * (found[f"acceleration{a}"] + found[f"gravity{a}"]) for a in "xyz"
        }
        columns |= {f"gyro_{name[-1]} [rad/s]": found[name] for name in rates}
    elif _sibling(path, "metadata") or sensor == "gravity":
        raise NotARecording("This sensor of the phone is not needed.")
    else:
        return None
    recording = read_timed(found["time"] / 1e9, columns, options)
    recording.notes += notes
    if sensor != "heartrate":
        recording.placement = "wrist" if sensor == "wristmotion" else "waist"
    return recording


def _sensor(path: Path) -> str:
    return re.sub(r"[^a-z]", "", path.stem.lower())


def _sibling(path: Path, sensor: str) -> Path | None:
    return next(
        (own for own in path.parent.glob("*.csv") if _sensor(own) == sensor and own.stat().st_size),
        None,
    )


def _load(path: Path, needed: list[str], notes: list[str], *optional: str) -> Columns:
    layout = find_layout(head_lines(path))
    names = [name.lower() for name in layout.names]
    if missing := [name for name in ("time", *needed) if name not in names]:
        raise ReadError(f"{quoted(path.name)} lacks the column {quoted(missing[0])}.")
    places = {name: names.index(name) for name in ("time", *needed, *optional) if name in names}
    blocks = []
    for block in RowReader(path, layout, list(places.values())).blocks(notes):
        blocks.append(block)
        limits.check_samples(sum(len(values) for own in blocks for values in own.values()))
    whole = {name: np.concatenate([own[i] for own in blocks]) for name, i in places.items()}
    return {name: values[~np.isnan(whole["time"])] for name, values in whole.items()}


def _with_gravity(path: Path, found: Columns, notes: list[str]) -> Columns:
    """An iPhone gives only the movement and gravity apart."""
    if _sibling(path, "totalacceleration"):
        raise NotARecording("TotalAcceleration.csv holds the same, with gravity.")
    if not (beside := _sibling(path, "gravity")):
        raise NotARecording(
            "It lacks gravity, so motion and falls are not judged. "
            "Record Gravity too, and give the whole export."
        )
    gravity = _load(beside, list("xyz"), notes)
    order = np.argsort(gravity["time"], kind="stable")
    times_ns = gravity["time"][order]
    sign = _sign(path)
    return {
        f"acc_{axis} [m/s2]": sign
        * (found[axis] + np.interp(found["time"], times_ns, gravity[axis][order]))
        for axis in "xyz"
    }


def _sign(path: Path) -> int:
    """Unless the app standardises them, an iPhone's axes point the other way than Android's."""
    lines = head_lines(beside) if (beside := _sibling(path, "metadata")) else []
    names, values, *_ = (split_line(line.lower(), ",") for line in [*lines[:2], "", ""])
    facts = dict(zip(names, values, strict=False))
    return -1 if facts.get("platform") == "ios" and facts.get("standardisation") != "true" else 1


def _positions(found: Columns, notes: list[str]) -> Recording:
    is_new = found["seconds_elapsed"] >= 0  # A phone begins with the last fix that it had.
    found = {name: values[is_new] for name, values in found.items()}
    if not is_new.any():
        raise NotARecording("It holds no position from the time of the recording.")
    degrees = np.stack([found["latitude"], found["longitude"]], 1)
    if "horizontalaccuracy" in found:
        degrees[found["horizontalaccuracy"] < 0] = np.nan
    first_ns = found["time"].min()
    limits.check_duration(np.ptp(found["time"]) / 1e9)
    tracks = position_tracks((found["time"] - first_ns) / 1e9, degrees)
    return Recording(tracks, start_us=round(first_ns / 1e3), notes=notes)


def _annotations(layout: Layout) -> Recording:
    """Each remark that was typed begins a segment, which the next ends."""
    rows = (dict(zip(layout.names, row, strict=False)) for row in layout.rows)
    marks = sorted(
        (int(row["time"]) // 1000, row.get("text", ""))
        for row in rows
        if row.get("time", "").isdigit()
    )
    if not marks:
        raise NotARecording("It holds no remarks.")
    times_s = [(time_us - marks[0][0]) / 1e6 for time_us, _ in marks]
    spans_s = pairwise([*times_s, np.inf])
    labels = (text or f"mark {number}" for number, (_, text) in enumerate(marks, 1))
    segments = [NamedSegment(*span_s, label) for span_s, label in zip(spans_s, labels, strict=True)]
    return Recording([], start_us=marks[0][0], segments=segments)
