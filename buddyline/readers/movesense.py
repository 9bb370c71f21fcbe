"""Movesense tables, whose columns do not say what they hold. Their title or file name does."""

import re
from pathlib import Path

from buddyline.readers.cells import parse_number
from buddyline.readers.columns import select
from buddyline.readers.layout import Layout
from buddyline.readers.names import Meaning
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording
from buddyline.readers.table import read_columns
from buddyline.v1 import frames_pb2 as pb

MV_PER_COUNT = 0.000381469726563
_SENSORS = {
    "ecg": pb.KIND_ECG,
    "acc": pb.KIND_ACCELERATION,
    "gyro": pb.KIND_GYROSCOPE,
    "magn": pb.KIND_MAGNETOMETER,
}


def read_movesense(
    path: Path, lines: list[str], layout: Layout, options: ReadOptions
) -> Recording | None:
    """Read the table, or return `None` if it is not `Timestamp,Sample` or `Timestamp,X,Y,Z`."""
    names = [name.lower() for name in layout.names]
    title = " ".join([*lines[: layout.skip_lines], path.stem]).lower()
    named = {
        kind for word, kind in _SENSORS.items() if re.search(f"(?<![a-z])(meas)?{word}", title)
    }
    if len(named) != 1 or not any(name.startswith("timestamp") for name in names):
        return None
    (kind,) = named
    axes = (
        {"sample": 0, "samples": 0, "value": 0} if kind == pb.KIND_ECG else {"x": 0, "y": 1, "z": 2}
    )
    unit = "dps" * (kind == pb.KIND_GYROSCOPE)
    known = {i: Meaning(kind, axis=axes[n], unit=unit) for i, n in enumerate(names) if n in axes}
    if not known:
        return None
    selection = select(layout.names, options, layout.units, known)
    recording = read_columns(path, layout, selection, options)
    for source in selection.channels:
        values = [parse_number(cell, layout.decimal) for cell in layout.cells(source.columns[0])]
        is_whole = all(value is None or value.is_integer() for value in values)
        if source.meaning.kind == pb.KIND_ECG and is_whole and not source.meaning.unit:
            recording.notes.append("It was taken as a Movesense ECG, in counts of 0.38 µV.")
            for track in recording.tracks:
                track.samples *= MV_PER_COUNT if track.kind == pb.KIND_ECG else 1
    return recording
