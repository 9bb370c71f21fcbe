"""Writes a watch's raw signals as EDF+, for the viewers of clinics and sleep laboratories."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from io import BufferedWriter
from math import ceil, floor
from pathlib import Path
from typing import Any, NamedTuple, cast

import edfio
import numpy as np
from numpy.typing import NDArray

from buddyline.errors import BuddylineError
from buddyline.progress import track
from buddyline.readers.edf import ALERT, EQUIPMENT, NO_SIGNAL
from buddyline.store.history.arrow import to_numpy
from buddyline.store.history.disk import replacing
from buddyline.store.history.export import Selection, plain_rows
from buddyline.store.history.labelled import Span
from buddyline.store.history.reading import Recorded
from buddyline.store.history.samples import RecordedSamples, read_samples
from buddyline.store.history.watches import RecordedWatch
from buddyline.tables.rows import Row

PIECE_S = 600
"""Samples are read in pieces of this length. One without any ends a file."""
LONGEST_FILE_S = 86_400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEARS = range(1985, 2085)
_LONGEST_TEXT_BYTES = 200
_LABELS = {
    "ecg": ("ECG", "mV"),
    "ppg": ("Pleth", ""),
    "breathing": ("Resp", ""),
    "acceleration": ("Acc", "g"),
    "gyroscope": ("Gyro", "deg/s"),
    "magnetometer": ("Mag", ""),
    "eda": ("EDA", "uS"),
    "skin_temperature": ("Temp skin", "degC"),
    "body_temperature": ("Temp body", "degC"),
    "water_temperature": ("Temp water", "degC"),
    "spo2": ("SaO2", "%"),
    "heart_rate": ("HR", "bpm"),
    "depth": ("Depth", "m"),
    "regulator_pressure": ("Regulator", "bar"),
    "joint_angle": ("Angle", "deg"),
    "aux": ("Aux", ""),
}
"""The kinds that are written, with label and unit. The rest tell of the device or its place."""
_NEVER_ZERO = ("skin_temperature", "body_temperature", "spo2", "heart_rate")
"""Their holes are written as 0, since the bottom of their own range would pass for a reading."""

_Piece = tuple[int, list[RecordedSamples]]
"""The seconds that a piece lasts, and its channels."""


class _Mark(NamedTuple):
    onset_s: float
    duration_s: float | None
    text: str


def export_edf(
    recorded: Recorded,
    watch: RecordedWatch,
    labels: Sequence[Span],
    folder: Path,
    selection: Selection,
) -> int:
    """Write the selected part of a watch, in files of up to a day. Returns their number."""
    maker, zone = EQUIPMENT.split()
    count = 0
    for start_s, pieces in _stretches(recorded, watch, *selection.span_s(watch)):
        end_s = start_s + sum(length_s for length_s, _ in pieces)
        began = _EPOCH + timedelta(seconds=start_s, microseconds=watch.start_us)
        if began.year not in _YEARS:
            raise BuddylineError(f"EDF has no date in {began.year}. Export {watch.id} as Parquet.")
        signals, holes = _signals(pieces, watch.placement)
        marks = [*_findings(recorded, watch, start_s, end_s), *_labelled(labels, start_s, end_s)]
        marks = [mark._replace(onset_s=mark.onset_s - start_s) for mark in marks] + holes
        edf = edfio.Edf(
            signals,
            patient=edfio.Patient(code=re.sub(r"[^!-~]", "_", recorded.wearer_id)[:70]),
            recording=edfio.Recording(
                startdate=began.date(), equipment_code=maker, additional=[zone]
            ),
            starttime=began.time(),
            data_record_duration=1,
            annotations=map(_annotation, marks),
        )
        folder.mkdir(parents=True, exist_ok=True)
        name = f"{began:%Y-%m-%dT%H%M%S}-{sha256(watch.id.encode()).hexdigest()[:6]}.edf"
        with replacing(folder / name) as file:
            edf.write(cast(BufferedWriter, file))
        count += 1
    return count


def _stretches(
    recorded: Recorded, watch: RecordedWatch, first_s: float, last_s: float
) -> Iterator[tuple[float, list[_Piece]]]:
    """The start and the pieces of each file. EDF holds whole seconds, so the last is left off."""
    pieces: list[_Piece] = []
    began_s = first_s
    whole_s = floor(last_s - first_s + 1e-3)
    for offset_s in track(range(0, whole_s, PIECE_S), "ten minutes"):
        length_s = min(PIECE_S, whole_s - offset_s)
        start_s = first_s + offset_s
        found = read_samples(recorded, watch, start_s, start_s + length_s)
        found = [channel for channel in found if channel.kind in _LABELS]
        if not any(channel.kind in ("ecg", "ppg", "heart_rate") for channel in found):
            found += _heart_rate(recorded, watch, start_s, length_s)
        found = [channel for channel in found if np.isfinite(channel.values).any()]
        if pieces and (not found or start_s - began_s >= LONGEST_FILE_S):
            yield began_s, pieces
            pieces = []
        if found:
            began_s = began_s if pieces else start_s
            pieces.append((length_s, found))
    if pieces:
        yield began_s, pieces


def _heart_rate(
    recorded: Recorded, watch: RecordedWatch, start_s: float, length_s: int
) -> list[RecordedSamples]:
    """For a strap that sends only beat intervals, which are no signal that a viewer can show."""
    first_us, last_us = (watch.start_us + t * 1e6 for t in (start_s, start_s + length_s))
    columns = ["heart_rate_bpm"]
    rows = recorded.table("cardiac", first_us + 1, last_us, watch_id=watch.id, columns=columns)
    if rows is None:
        return []
    values = np.full((length_s, 1), np.nan, np.float32)
    places = np.ceil(to_numpy(rows["time_s"]) - start_s).astype(int).clip(1, length_s) - 1
    values[places, 0] = to_numpy(rows["heart_rate_bpm"])
    return [RecordedSamples("heart_rate", watch.placement, "from beats", "bpm", 1.0, values)]


def _signals(pieces: list[_Piece], placement: str) -> tuple[list[Any], list[_Mark]]:
    """Each axis of each channel, and the holes in them."""
    channels = {channel[:3]: channel for _, found in pieces for channel in found}
    signals: list[Any] = []
    holes = []
    for key, channel in sorted(channels.items(), key=lambda item: [*_LABELS].index(item[0][0])):
        rate_hz = max(1, ceil(channel.rate_hz * 0.999))  # A record holds whole samples.
        axes = channel.values.shape[1]
        for axis in range(axes):
            parts = [
                _at_rate(next((c for c in found if c[:3] == key), None), axis, rate_hz, length_s)
                for length_s, found in pieces
            ]
            values = np.concatenate(parts)
            taken = [signal.label for signal in signals]
            label = _label(channel, "XYZ"[axis] if axes > 1 else "", placement, taken)
            edges = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False)) / rate_hz
            holes += [_Mark(a, b - a, NO_SIGNAL + label) for a, b in edges.reshape(-1, 2).tolist()]
            signals.append(_signal(channel, values, rate_hz, label))
    return signals, holes


def _at_rate(
    channel: RecordedSamples | None, axis: int, rate_hz: int, length_s: int
) -> NDArray[np.float32]:
    if channel is None:
        return np.full(length_s * rate_hz, np.nan, np.float32)
    values = channel.values[:, axis]
    places = np.arange(length_s * rate_hz) * (channel.rate_hz / rate_hz)
    if channel.rate_hz < 1:  # A reading holds until the next.
        places = np.floor(places + 1e-6)
    values = np.interp(places.round(6), np.arange(len(values)), values).astype(np.float32)
    return np.where(np.isfinite(values), values, np.nan)


def _label(channel: RecordedSamples, axis: str, placement: str, taken: list[str]) -> str:
    """A type and then a specification, as EDF+ asks, in 16 characters."""
    site = "" if channel.site == placement else channel.site
    label = _ascii(" ".join(filter(None, (_LABELS[channel.kind][0], axis, channel.name, site))))
    numbered = (label[:16] if n == 1 else f"{label[:13]} {n}" for n in range(1, len(taken) + 2))
    return next(own for own in map(str.strip, numbered) if own not in taken)


def _signal(channel: RecordedSamples, values: NDArray[Any], rate_hz: int, label: str) -> Any:
    known = values[~np.isnan(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
    if not max(-low, high) < 5e6:
        # The header has eight characters for each end of the range.
        return _signal(channel._replace(unit="x1000"), values / 1000, rate_hz, label)
    margin = max((high - low) / 20, abs(high) / 1000, 1e-3)
    low = min(low - margin, 0) if channel.kind in _NEVER_ZERO else low - margin
    unit = "counts" if channel.is_in_counts else _LABELS[channel.kind][1] or channel.unit or ""
    is_resampled = abs(channel.rate_hz / rate_hz - 1) > 1e-3
    return edfio.EdfSignal(
        np.nan_to_num(values.astype(np.float64), nan=low),
        rate_hz,
        label=label,
        transducer_type=_ascii(f"{channel.kind} {channel.site} {channel.name}").strip()[:80],
        physical_dimension=_ascii(unit)[:8],
        physical_range=(low, high + margin),
        prefiltering=f"Resampled from {channel.rate_hz:g} Hz" if is_resampled else "",
    )


def _findings(
    recorded: Recorded, watch: RecordedWatch, start_s: float, end_s: float
) -> Iterator[_Mark]:
    """The beats, and each alert for as long as its condition held."""

    def rows(table: str, first_s: float, last_s: float) -> Iterator[Row]:
        first_us, last_us = (watch.start_us + time_s * 1e6 for time_s in (first_s, last_s))
        for piece in recorded.pieces(table, first_us, last_us - 1, watch_id=watch.id):
            yield from plain_rows(piece)

    for beat in rows("beats", start_s, end_s):
        kind = "bridged" if beat.get("bridged") else beat.get("kind")
        yield _Mark(beat["time_s"], None, f"Beat: {kind}" if kind else "Beat")
    active: dict[str, Row] = {}
    spans = []
    for change in rows("alerts", -np.inf, end_s):
        if change.get("active"):
            active.setdefault(change["alert_id"], change)
        elif first := active.pop(change["alert_id"], None):
            spans.append((first, change["time_s"]))
        elif change["state"] == "raised":
            spans.append((change, change["time_s"]))
    for first, over_s in [*spans, *((first, end_s) for first in active.values())]:
        if over_s >= start_s:
            onset_s = max(first["time_s"], start_s)
            text = f"{ALERT}{first['condition']} ({first['priority']})"
            yield _Mark(onset_s, max(over_s - onset_s, 0.0) or None, text)


def _labelled(labels: Sequence[Span], start_s: float, end_s: float) -> Iterator[_Mark]:
    for first_s, last_s, text in labels:
        if (onset_s := max(first_s, start_s)) < min(last_s, end_s):
            yield _Mark(onset_s, min(last_s, end_s) - onset_s, text)


def _annotation(mark: _Mark) -> Any:
    """Control characters part the fields of an annotation, so users' text may have none."""
    text = "".join(letter if letter.isprintable() else " " for letter in mark.text)
    text = text.encode()[:_LONGEST_TEXT_BYTES].decode(errors="ignore")
    return edfio.EdfAnnotation(
        round(mark.onset_s, 4), mark.duration_s and round(mark.duration_s, 4), text
    )


def _ascii(text: str) -> str:
    return re.sub(r"[^ -~]", "_", text)
