"""What a report holds, between being gathered and being drawn."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import UTC, tzinfo

import numpy as np
from numpy.typing import NDArray

from buddyline.report.series import Plot, ValueRun
from buddyline.tables.rows import Row
from buddyline.v1.header_pb2 import Wearer

MAX_LISTED = 200
"""Rows of one list. The CSV files beside the report hold them all."""
BEAT_MARKS = {"supraventricular": "S", "ventricular": "V", "paced": "P"}


@dataclass
class Excerpt:
    """Some seconds of signal. Each trace is shaped (seconds, rate, axes)."""

    title: str
    start_s: int
    end_s: int
    traces: dict[str, NDArray[np.float32]] = field(default_factory=dict)


@dataclass
class Findings:
    name: str
    wearer: Wearer
    start_us: int | None
    notes: list[str]
    assumed: Collection[str] = ()
    """Those of `profile`, `placement`, `age` and `timezone` for which a default stands in."""
    zone: tzinfo = UTC
    duration_s: float = 0.0
    trends: dict[Plot, "array[float]"] = field(
        default_factory=lambda: defaultdict(lambda: array("d"))
    )
    """Time and value by turns."""
    bands: dict[Plot, list[ValueRun]] = field(default_factory=lambda: defaultdict(list))
    quality: dict[str, list[tuple[int, bytes]]] = field(default_factory=dict)
    """For each channel: a first second, and one `Quality` for each second from there."""
    reasons: dict[str, Counter[str]] = field(
        default_factory=lambda: {"cardiac": Counter(), "respiration": Counter()}
    )
    beats_s: "array[float]" = field(default_factory=lambda: array("d"))
    beat_marks: bytearray = field(default_factory=bytearray)
    """For each beat, its letter in `BEAT_MARKS`, or a space."""
    skin_responses: int = 0
    alerts: list[Row] = field(default_factory=list)
    raised: Counter[str] = field(default_factory=Counter)
    events: list[Row] = field(default_factory=list)
    event_counts: Counter[str] = field(default_factory=Counter)
    anomalies: list[tuple[float, float, str]] = field(default_factory=list)
    """Score, time and channel of the strongest."""
    dives: list[Row] = field(default_factory=list)
    nights: dict[float, Row] = field(default_factory=dict)
    example: Excerpt | None = None
    example_through_s: int = 0
    excerpts: list[Excerpt] = field(default_factory=list)
