"""EDF, EDF+ and BDF files, read by the `edfio` package."""

import re
import warnings
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.readers import limits
from buddyline.readers.columns import ColumnSelection, select
from buddyline.readers.edf_header import ANNOTATION_LABELS, EdfHeader, read_header
from buddyline.readers.errors import ReadError
from buddyline.readers.names import Meaning, recognise
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import NamedSegment, Recording
from buddyline.readers.units import in_default_unit
from buddyline.v1 import frames_pb2 as pb

TRACK_S = 3600
_TYPES = {"ecg": pb.KIND_ECG, "ekg": pb.KIND_ECG, "resp": pb.KIND_BREATHING}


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
            recording = _read(read(path, header_encoding="latin-1"), selection, onsets_s)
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


def _read(edf: Any, selection: ColumnSelection, onsets_s: NDArray[np.float64]) -> Recording:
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
            tracks.append(source.track(samples, rate_hz, float(onsets_s[first])))
        recording.tracks += in_default_unit(tracks, source, recording.notes)
    recording.segments = [
        NamedSegment(mark.onset, mark.onset + mark.duration, mark.text)
        for mark in edf.annotations
        if mark.duration
    ]
    try:
        began = datetime.combine(edf.startdate, edf.starttime, UTC)
    except ValueError:  # The date was removed to keep the person anonymous.
        return recording
    recording.start_us = round(began.timestamp() * 1e6)
    recording.local_clock = True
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
