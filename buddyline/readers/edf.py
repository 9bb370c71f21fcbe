"""EDF, EDF+ and BDF files, read by the `edfio` package."""

import re
import warnings
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.readers import limits
from buddyline.readers.claims import checked
from buddyline.readers.columns import ColumnSelection, select
from buddyline.readers.edf_header import ANNOTATION_LABELS, EdfHeader, read_header
from buddyline.readers.errors import NotARecording, ReadError
from buddyline.readers.names import Meaning, plain_unit, recognise
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import NamedSegment, Recording
from buddyline.v1 import frames_pb2 as pb

TRACK_S = 3600
NO_SIGNAL = "No signal: "
"""With a signal's label, the annotation of a hole in it. EDF has no value for a missing sample."""
ALERT = "Alert: "
EQUIPMENT = "Buddyline UTC"
"""Ends the header's field on the recording in our own export, whose times are in UTC."""
_TYPES = {
    r"e[ck]g": pb.KIND_ECG,
    r"resp|(air|nasal )?flow": pb.KIND_BREATHING,
    r"s[ap]o2": pb.KIND_SPO2,
    r"pleth|ppg": pb.KIND_PPG,
    r"pulse|hr": pb.KIND_HEART_RATE,
    r"eda|gsr": pb.KIND_EDA,
    r"temp (skin|finger|hand|toe|foot|forehead|axill\w*)": pb.KIND_SKIN_TEMPERATURE,
    r"temp (body|core|rect|o?esoph|tymp)\w*": pb.KIND_BODY_TEMPERATURE,
    r"temp water": pb.KIND_WATER_TEMPERATURE,
}
_DERIVED = re.compile(r"rate|stat|qual|alarm|event|lim|index|transit|wave|amp|\b(hr|rr|pleth)\b")
"""After a type, these tell of the signal, and are not the signal."""


def read_edf(path: Path, options: ReadOptions) -> Recording:
    """Read the known signals. The holes of a discontinuous file stay gaps."""
    import edfio

    try:
        header = read_header(path)
        selection = _select(header, options)
        onsets_s = header.onsets_s()
        read = edfio.read_bdf if header.is_bdf else edfio.read_edf
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            marks = header.annotations()
            recording = _read(read(path, header_encoding="latin-1"), selection, onsets_s, marks)
        recording.segments = [m for m in marks if not m.label.startswith((NO_SIGNAL, ALERT))]
    except ReadError:
        raise
    except Exception as error:  # The library lets all kinds through from a damaged header.
        raise ReadError(
            "This EDF file is damaged: its header is cut short, or does not match its data. "
            "Copy or export it again."
        ) from error
    recording.notes += dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning)
    return recording


def _select(header: EdfHeader, options: ReadOptions) -> ColumnSelection:
    """Choose the signals and check the limits first, because `edfio` loads a BDF file whole."""
    if not header.records:
        raise NotARecording("It holds a header and no samples.")
    signals = [signal for signal in header.signals if not signal.is_annotation]
    limits.check_channels(len(signals))
    labels = [s.label for s in signals]
    units = [s.unit for s in signals]
    selection = select(labels, options, units, _known(labels, units), has_intervals=False)
    used = [signals[index] for source in selection.channels for index in source.columns]
    for signal in used:
        limits.check_rate(signal.samples_per_record / header.record_s)
    limits.check_duration(header.duration_s())
    limits.check_samples(header.records * sum(signal.samples_per_record for signal in used))
    return selection


def _read(
    edf: Any, selection: ColumnSelection, onsets_s: NDArray[np.float64], marks: list[NamedSegment]
) -> Recording:
    signals = [signal for signal in edf.signals if signal.label not in ANNOTATION_LABELS]
    record_s = edf.data_record_duration
    recording = Recording([], notes=selection.notes)
    steps_s = np.diff(onsets_s) - record_s
    if np.any(steps_s < -1e-3):
        raise ReadError("This EDF+D file is damaged: its records overlap in time.")
    holes = np.flatnonzero(steps_s > 1e-3) + 1
    if len(holes):
        recording.notes.append(f"It is discontinuous (EDF+D). Holes kept as gaps: {len(holes)}.")
    regular = range(0, len(onsets_s), max(1, int(TRACK_S / record_s)))
    firsts = sorted({*regular, *holes.tolist()})
    for source in selection.channels:
        axes = [signals[index] for index in source.columns]
        tracks = []
        rate_hz = axes[0].samples_per_data_record / record_s
        for first, stop in zip(firsts, [*firsts[1:], len(onsets_s)], strict=False):
            parts = [axis.get_data_slice(first * record_s, stop * record_s) for axis in axes]
            samples = np.stack(parts, 1, dtype=np.float32)
            for mark in (mark for mark in marks if mark.label == NO_SIGNAL + axes[0].label):
                ends_s = np.array([mark.start_s, mark.end_s]) - onsets_s[first]
                samples[slice(*(ends_s * rate_hz).round().astype(int).clip(0))] = np.nan
            tracks.append(source.track(samples, rate_hz, float(onsets_s[first])))
        recording.tracks += checked(tracks, source, recording.notes)
    try:
        began = datetime.combine(edf.startdate, edf.starttime, UTC)
    except ValueError:  # The date was removed to keep the person anonymous.
        return recording
    recording.start_us = round(began.timestamp() * 1e6)
    recording.local_clock = not edf.local_recording_identification.endswith(EQUIPMENT)
    return recording


def _known(labels: list[str], units: list[str]) -> dict[int, Meaning | None]:
    """Labels begin with a signal type, as in `Resp nasal`, and are cut off at 16 characters.

    ResMed's go on with the time between samples, as in `Flow.40ms`.
    """
    known: dict[int, Meaning | None] = {}
    has_wide_range = any("wide_range" in label for label in labels)
    clipping = {label for label in labels if has_wide_range and "low_noise" in label}
    for index, label in enumerate(labels):
        for pattern, kind in _TYPES.items() if recognise(label) is None else ():
            typed = re.fullmatch(rf"(?:{pattern})(?P<rest>[ .].*)?", label.lower())
            if typed and not _DERIVED.search(typed["rest"] or ""):
                known[index] = Meaning(kind)
        if own := recognise(f"{label} ({units[index]})") if label.lower() == "pr" else None:
            known[index] = own
        is_triple = labels[index : index + 3] == [label] * 3 and index not in known
        if is_triple and plain_unit(units[index]) in ("m/s2", "g", "mg") and label not in clipping:
            site = getattr(recognise(f"{label.partition('_')[0]}_acc_x"), "site", "")
            known |= {index + axis: Meaning(pb.KIND_ACCELERATION, site, axis) for axis in range(3)}
    return known
