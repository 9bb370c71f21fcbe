"""FIT activities, as Garmin and others record them, read by the `fitdecode` package."""

import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from buddyline.readers import intervals, limits
from buddyline.readers.errors import NotARecording, ReadError
from buddyline.readers.options import ReadOptions
from buddyline.readers.positions import position_tracks
from buddyline.readers.recording import NamedSegment, Recording, Track
from buddyline.readers.table import read_timed

_EPOCH_S = 631_065_600
_FIRST_DATE = 0x10000000
"""A smaller time counts from when the device was switched on."""
_DEGREES_PER_SEMICIRCLE = 180 / 2**31
_FIELDS = {
    "heart_rate": "heart_rate_bpm",
    "depth": "depth_m",
    "temperature": "water_temp_c",
    "core_temperature": "body_temp_c",
    "skin_temperature": "skin_temp_c",
}


@dataclass
class _Activity:
    """Times are in the file's own seconds."""

    times_s: list[float] = field(default_factory=list)
    values: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    beats: list[tuple[int, float]] = field(default_factory=list)
    """The number of records before each interval, and its length in ms."""
    laps: list[tuple[float, float]] = field(default_factory=list)

    def add(self, name: str, fields: dict[str, Any]) -> None:
        if name == "record" and fields.get("timestamp") is not None:
            self.times_s.append(float(fields["timestamp"]))
            for key in (*_FIELDS, "position_lat", "position_long"):
                self.values[key].append(fields.get(key))
        elif name == "hrv":
            times_s = np.atleast_1d(np.array(fields.get("time"), float))
            self.beats += [(len(self.times_s), 1e3 * s) for s in times_s if s < 65.535]
        elif name == "lap" and fields.get("start_time") and fields.get("total_elapsed_time"):
            self.laps.append(
                (fields["start_time"], fields["start_time"] + fields["total_elapsed_time"])
            )
        limits.check_intervals(max(len(self.beats), len(self.times_s)))


def is_fit(start: bytes) -> bool:
    return start[8:12] == b".FIT" and start[0] in (12, 14)


def read_fit(path: Path, options: ReadOptions) -> Recording:
    """Read the heart, depth and position. The temperature is the water's only on a dive."""
    notes: list[str] = []
    activity = _load(path, notes)
    times_s = np.array(activity.times_s)
    first_s = float(times_s[0]) if len(times_s) else 0.0
    times_s -= first_s
    values = {key: np.array(own, float) for key, own in activity.values.items()}
    columns = {
        name: values[key]
        for key, name in _FIELDS.items()
        if values and not np.isnan(values[key]).all()
    }
    if "depth_m" not in columns and columns.pop("water_temp_c", None) is not None:
        notes.append("Its temperature is the air's, and is not used.")
    if not columns and not activity.beats:
        raise NotARecording("This FIT file is no activity with a heart rate or a depth.")
    recording = read_timed(times_s, columns, options) if columns else Recording([])
    recording.notes += notes
    recording.tracks += _interval_tracks(activity.beats, times_s, recording.notes)
    if values:
        degrees = np.stack([values["position_lat"], values["position_long"]], 1)
        recording.tracks += position_tracks(times_s, degrees * _DEGREES_PER_SEMICIRCLE)
    for number, (start_s, end_s) in enumerate(activity.laps * (len(activity.laps) > 1), 1):
        recording.segments.append(NamedSegment(start_s - first_s, end_s - first_s, f"lap {number}"))
    recording.start_us = round((first_s + _EPOCH_S) * 1e6) if first_s >= _FIRST_DATE else None
    return recording


def _load(path: Path, notes: list[str]) -> _Activity:
    """What was written before a flat battery cut the file off is kept."""
    import fitdecode

    activity = _Activity()
    try:
        with (
            warnings.catch_warnings(),
            fitdecode.FitReader(
                str(path), processor=None, check_crc=fitdecode.CrcCheck.RAISE
            ) as messages,
        ):
            warnings.simplefilter("ignore")  # Of fields that are not read.
            for message in messages:
                if isinstance(message, fitdecode.FitDataMessage):
                    known = {own.name: own.value for own in message.fields if own.value is not None}
                    activity.add(message.name, known)
    except ReadError:
        raise
    except fitdecode.FitEOFError:
        notes.append("It is cut short. What it holds was read.")
    except Exception as error:  # The library lets all kinds through from a damaged file.
        raise ReadError(f"This FIT file is damaged: {error}. Copy it again.") from error
    return activity


def _interval_tracks(
    beats: list[tuple[int, float]], times_s: intervals.Numbers, notes: list[str]
) -> list[Track]:
    """Intervals have no times. The records that they lie between show where some are missing."""
    if not beats:
        return []
    records_before, values_ms = np.array(beats).T
    stamps_s = np.append(0.0, times_s)[records_before.astype(int)]
    if np.ptp(stamps_s) < values_ms.sum() / 2e3:  # They were all written together.
        return intervals.chained(values_ms, notes)
    # Each record's first interval is the one that its time belongs to.
    ends_s = intervals.beat_times_s(values_ms, stamps_s + values_ms[0] / 1e3)
    return intervals.stamped(values_ms, ends_s, notes)
