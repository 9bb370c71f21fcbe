"""EDF, EDF+ and BDF files, read by the `edfio` package."""

import re
import warnings
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.readers.columns import select
from buddyline.readers.errors import ReadError
from buddyline.readers.limits import check_rate, check_samples
from buddyline.readers.names import Meaning, recognise
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording, Segment
from buddyline.readers.units import in_default_unit
from buddyline.v1 import frames_pb2 as pb

TRACK_S = 3600
_BDF = b"\xffBIOSEMI"
_TYPES = {"ecg": pb.KIND_ECG, "ekg": pb.KIND_ECG, "resp": pb.KIND_BREATHING}


def is_edf(start: bytes) -> bool:
    """Whether a file's first 256 bytes are an EDF or BDF header."""
    return start[:8] in (b"0       ", _BDF) and bool(re.fullmatch(rb" *\d+ *", start[252:256]))


def read_edf(path: Path, options: ReadOptions) -> Recording:
    """Read the known signals. The holes of a discontinuous file stay gaps."""
    import edfio

    with path.open("rb") as file:
        start = file.read(256)
    read = edfio.read_bdf if start.startswith(_BDF) else edfio.read_edf
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            recording = _read(read(path, header_encoding="latin-1"), path, start, options)
    except ReadError:
        raise
    except Exception as error:  # The library lets all kinds through from a damaged header.
        raise ReadError(
            "This EDF file is damaged: its header is cut short, or does not match its data. "
            "Copy or export it again."
        ) from error
    recording.notes += dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning)
    return recording


def _read(edf: Any, path: Path, start: bytes, options: ReadOptions) -> Recording:
    signals, record_s = edf.signals, edf.data_record_duration
    labels, units = [s.label for s in signals], [s.physical_dimension for s in signals]
    selection = select(labels, options, units, _known(labels, units), has_intervals=False)
    recording = Recording([], notes=selection.notes)
    used = [signals[index] for source in selection.channels for index in source.columns]
    check_samples(edf.num_data_records * sum(signal.samples_per_data_record for signal in used))
    onsets_s = np.arange(edf.num_data_records) * record_s
    if edf.reserved.endswith("+D"):
        onsets_s = _record_onsets_s(path, start, edf.num_data_records)
    steps_s = np.diff(onsets_s) - record_s
    if np.any(steps_s < -1e-3):
        raise ReadError("This EDF+D file is damaged: its records overlap in time.")
    holes = np.flatnonzero(steps_s > 1e-3) + 1
    if len(holes):
        recording.notes.append(f"It is discontinuous (EDF+D). Holes kept as gaps: {len(holes)}.")
    regular = range(0, len(onsets_s), max(1, int(TRACK_S / record_s)))
    firsts = sorted({*regular, *holes.tolist()})
    for source in selection.channels:
        axes, tracks = [signals[index] for index in source.columns], []
        rate_hz = check_rate(axes[0].samples_per_data_record / record_s)
        for first, stop in zip(firsts, [*firsts[1:], len(onsets_s)], strict=False):
            parts = [axis.get_data_slice(first * record_s, stop * record_s) for axis in axes]
            samples = np.stack(parts, 1, dtype=np.float32)
            tracks.append(source.track(samples, rate_hz, float(onsets_s[first])))
        recording.tracks += in_default_unit(tracks, source, recording.notes)
    recording.segments = [
        Segment(mark.onset, mark.onset + mark.duration, mark.text)
        for mark in edf.annotations
        if mark.duration
    ]
    try:
        began = datetime.combine(edf.startdate, edf.starttime, UTC)
    except ValueError:  # The date was removed to keep the person anonymous.
        return recording
    recording.start_us, recording.local_clock = round(began.timestamp() * 1e6), True
    return recording


def _known(labels: list[str], units: list[str]) -> dict[int, Meaning | None]:
    """Labels begin with a signal type, as in `Resp nasal`, and are cut off at 16 characters."""
    known: dict[int, Meaning | None] = {}
    for index, label in enumerate(labels):
        if recognise(label) is None and (kind := _TYPES.get(label.lower().partition(" ")[0])):
            known[index] = Meaning(kind)
        is_triple = labels[index : index + 3] == [label] * 3 and index not in known
        if is_triple and re.fullmatch(r"m/s\^?2|m?g", units[index].lower()):
            site = getattr(recognise(f"{label.partition('_')[0]}_acc_x"), "site", "")
            known |= {index + axis: Meaning(pb.KIND_ACCELERATION, site, axis) for axis in range(3)}
    return known


def _record_onsets_s(path: Path, start: bytes, records: int) -> NDArray[np.float64]:
    """Each record's time, which opens its annotation signal. `edfio` does not give these out."""
    count, width = int(start[252:256]), 3 if start.startswith(_BDF) else 2
    with path.open("rb") as file:
        fields = file.read(256 * (count + 1))[256:]
        labels = [fields[16 * i : 16 * i + 16].strip()[1:] for i in range(count)]
        sizes = [width * int(fields[216 * count + 8 * i :][:8]) for i in range(count)]
        before = sum(sizes[: labels.index(b"DF Annotations")])
        onsets_s = np.empty(records)
        for record in range(records):
            file.seek(256 * (count + 1) + record * sum(sizes) + before)
            onsets_s[record] = float(file.read(40).partition(b"\x14")[0])
    return onsets_s - onsets_s[:1]
