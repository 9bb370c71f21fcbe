"""Lab Streaming Layer's XDF files, read by the `pyxdf` package, which aligns their clocks."""

import logging
from contextlib import suppress
from datetime import datetime
from itertools import pairwise
from logging.handlers import BufferingHandler
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from buddyline.readers import limits
from buddyline.readers.errors import NotARecording, ReadError, quoted
from buddyline.readers.names import recognise
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import NamedSegment, Recording
from buddyline.readers.table import read_timed
from buddyline.readers.together import join

_SHORTEST_GAP_S = 0.75
"""A shorter pause between stamps is jitter. The library would smooth over gaps of 500 samples."""
_MOST_MARKERS = 1000
"""A stream with more marks single stimuli, not the parts of a session."""


def read_xdf(path: Path, options: ReadOptions) -> Recording:
    """Read the known signals of every stream. Each marker begins a segment, which the next ends."""
    limits.check_samples(path.stat().st_size // 8)
    notes: list[str] = []
    streams, header = _load(path, notes)
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    origin_s = min((float(stream["time_stamps"][0]) for stream in streams), default=0.0)
    parts = []
    segments = []
    for stream in streams:
        name = _text(stream["info"], "name")
        times_s = stream["time_stamps"] - origin_s
        if _text(stream["info"], "type").lower().startswith("marker") or isinstance(
            stream["time_series"], list
        ):
            segments += _segments(times_s, stream["time_series"], name, notes)
            continue
        try:
            part = read_timed(times_s, _columns(stream), options)
        except NotARecording as error:
            notes.append(f"The stream {quoted(name)} was passed over. {error}")
            continue
        part.name = name
        part.start_us = round(float(times_s.min()) * 1e6)
        parts.append(part)
    recording = join(parts)
    recording.notes += notes
    if not recording.tracks:
        raise NotARecording(" ".join(["It holds no known signal.", *recording.notes[:5]]))
    recording.shift((recording.start_us or 0) / 1e6)
    recording.segments = segments
    recording.start_us = None
    with suppress(ValueError):
        began = datetime.fromisoformat(_text((header or {}).get("info"), "datetime"))
        recording.start_us = round(began.timestamp() * 1e6) if began.tzinfo else None
    return recording


def _load(path: Path, notes: list[str]) -> tuple[list[Any], Any]:
    import pyxdf

    faults = BufferingHandler(capacity=10**6)
    faults.setLevel(logging.ERROR)
    logger = logging.getLogger("pyxdf")
    logger.addHandler(faults)  # It tells of damage only there.
    try:
        with path.open("rb") as file:
            loaded = pyxdf.load_xdf(
                file,
                jitter_break_threshold_seconds=_SHORTEST_GAP_S,
                jitter_break_threshold_samples=2,
            )
    except Exception as error:  # The library lets all kinds through from a damaged file.
        raise ReadError(f"This XDF file is damaged: {error}. Copy it again.") from error
    finally:
        logger.removeHandler(faults)
    if faults.buffer:
        notes.append(f"Damaged or cut-off places, which were skipped: {len(faults.buffer):,}.")
    return loaded[0], loaded[1]


def _child(element: Any, tag: str) -> Any:
    return (element.get(tag) or [None])[0] if isinstance(element, dict) else None


def _text(element: Any, tag: str) -> str:
    child = _child(element, tag)
    return child.strip() if isinstance(child, str) else ""


def _columns(stream: Any) -> dict[str, Any]:
    """Each channel by its label, or else by its own or its stream's type, with its unit."""
    info = stream["info"]
    samples = stream["time_series"]
    described = (_child(_child(info, "desc"), "channels") or {}).get("channel", [])
    columns: dict[str, Any] = {}
    for index in range(samples.shape[1]):
        channel = described[index] if index < len(described) else None
        label = _text(channel, "label")
        axis = label[-1:] if label[-1:].lower() in ("x", "y", "z") else "xyz"[index % 3]
        kinds = [_text(channel, "type") or _text(info, "type"), _text(info, "name")]
        names = [label]
        if not label or samples.shape[1] in (1, 3):  # Among many, a label may be of anything.
            names += [name for kind in kinds for name in (kind, f"{kind} {axis}")]
        name = next(filter(recognise, names), label or f"{_text(info, 'name')} {index + 1}")
        if any(own.partition(" [")[0] == name for own in columns):
            name = f"{name} {index + 1}"
        unit = _text(channel, "unit")
        columns[f"{name} [{unit}]" if unit else name] = samples[:, index]
    return columns


def _segments(times_s: Any, marks: Any, stream: str, notes: list[str]) -> list[NamedSegment]:
    if len(marks) > _MOST_MARKERS:
        notes.append(
            f"{quoted(stream)} has over {_MOST_MARKERS:,} markers, which make no segments."
        )
        return []
    spans_s = pairwise([*np.asarray(times_s).tolist(), inf])
    return [
        NamedSegment(*span_s, str(mark[0])) for span_s, mark in zip(spans_s, marks, strict=True)
    ]
