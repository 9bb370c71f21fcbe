"""Shimmer3 tables, as Consensys exports them."""

import re
from pathlib import Path

from buddyline.readers.columns import select
from buddyline.readers.layout import Layout
from buddyline.readers.names import TIME, Meaning, plain_unit
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording
from buddyline.readers.table import read_columns
from buddyline.v1 import frames_pb2 as pb

TICKS = "32768hz"
_SIGNALS = {
    r"time_?stamp.*": TIME,
    r"ecg_(?!.*status).*|(emg|exg\d)_ch\d.*": pb.KIND_ECG,
    r"ppg_?to_?hr.*": pb.KIND_HEART_RATE,
    r"ppg(_a\d+)?|int_exp_a13": pb.KIND_PPG,
    r"gsr_skin_conductance": pb.KIND_EDA,
    r"accel(_ln|_wr)?_[xyz]": pb.KIND_ACCELERATION,
    r"gyro_[xyz]": pb.KIND_GYROSCOPE,
    r"mag_[xyz]": pb.KIND_MAGNETOMETER,
    r"skin_temperature": pb.KIND_SKIN_TEMPERATURE,
}
_ANY_SCALE = (TIME, pb.KIND_ECG, pb.KIND_PPG)


def read_shimmer(path: Path, layout: Layout, options: ReadOptions) -> Recording | None:
    """Read the table, or return `None` if its columns are not named `DEVICE_Signal_CAL`."""
    names = [name.lower().replace(" ", "_") for name in layout.names]
    if not any(re.search(r"timestamp.*_(un)?cal$", name) for name in names):
        return None
    units = [*map(plain_unit, layout.units), *[""] * len(names)]
    known = {i: m for i, name in enumerate(names) if (m := _meaning(name, units[i]))}
    if any(
        "_accel_wr_" in name for name in names
    ):  # The wide-range sensor does not clip in a fall.
        known = {i: meaning for i, meaning in known.items() if "_accel_ln_" not in names[i]}
    leads = [index for index, meaning in known.items() if meaning.kind == pb.KIND_ECG]
    for index in sorted(leads, key=lambda i: ("ll-ra" not in names[i], names[i]))[1:]:
        del known[index]  # Lead II, or else the first channel, is enough.
    selection = select(layout.names, options, layout.units, known)
    for source in selection.channels:
        if source.meaning.kind == pb.KIND_ECG and "ecg" not in source.label.lower():
            selection.notes.append(f"{source.label!r} was taken as an ECG.")
    return read_columns(path, layout, selection, options)


def _meaning(name: str, unit: str) -> Meaning | None:
    for pattern, kind in _SIGNALS.items():
        found = re.search(rf"(?:^|_)(?:{pattern})_(?P<raw>un)?cal$", name)
        if found and (not found["raw"] or kind in _ANY_SCALE):
            if kind == TIME:
                return Meaning(TIME, unit=TICKS if found["raw"] or unit == "ticks" else "ms")
            axis = re.search(r"_([xyz])_cal$", name)
            return Meaning(kind, axis="xyz".index(axis[1]) if axis else None)
    return None
