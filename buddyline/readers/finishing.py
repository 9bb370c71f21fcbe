"""What every recording goes through once its files are read."""

from dataclasses import replace
from itertools import pairwise
from math import ceil

from buddyline.readers import limits
from buddyline.readers.clock import utc_offset_s
from buddyline.readers.errors import NotARecording
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import NamedSegment, Recording, Track

_YEARS_US = (-2e15, 7e15)
"""1906 to 2191. A start outside these comes from a clock that was never set."""


def dated(recording: Recording, options: ReadOptions) -> Recording:
    """Put one file's start in UTC, if it is believable and its zone is known."""
    if recording.start_us is not None and not _YEARS_US[0] < recording.start_us < _YEARS_US[1]:
        recording.start_us = None
        recording.notes.append("Its start date is not believable, and is not used.")
    if recording.start_us is not None and recording.local_clock and options.timezone:
        recording.start_us -= round(utc_offset_s(recording.start_us / 1e6, options.timezone) * 1e6)
        recording.local_clock = False
        options.used.add("--timezone")
    return recording


def finish(recording: Recording, name: str, options: ReadOptions) -> Recording:
    """Start the time axis at the first sample. Without other segments, cut them at the tags."""
    recording.name = name
    recording.notes += options.unused()
    recording.tracks = [track for track in recording.tracks if len(track.samples)]
    duration_s = recording.duration_s
    recording.tracks = [_each_minute(track, duration_s) for track in recording.tracks]
    if not recording.tracks and (recording.segments or recording.presses):
        raise NotARecording("It holds only markers. Give it with its signals, and --together.")
    if not recording.tracks:
        raise NotARecording(" ".join(["It holds no samples that can be used.", *recording.notes]))
    if first_s := min(track.start_s for track in recording.tracks):
        recording.shift(-first_s)
    duration_s = recording.duration_s
    limits.check_duration(duration_s)
    tags_s = sorted({s for s, press in recording.presses if press == "tag" and 0 < s < duration_s})
    if tags_s and not recording.segments:
        for number, span in enumerate(pairwise([0.0, *tags_s, duration_s])):
            label = f"after tag {number}" if number else "before tag 1"
            recording.segments.append(NamedSegment(*span, label))
    recording.segments = [
        NamedSegment(max(segment.start_s, 0.0), min(segment.end_s, duration_s), segment.label)
        for segment in recording.segments
        if max(segment.start_s, 0.0) < min(segment.end_s, duration_s)
    ]
    return recording


def _each_minute(track: Track, duration_s: float) -> Track:
    """The gateway takes nothing slower, so a reading is repeated for as long as it stands."""
    repeats = ceil(1 / 60 / track.rate_hz) if track.rate_hz else 1
    if repeats == 1:
        return track
    rate_hz = max(track.rate_hz * repeats, 1 / 60)
    count = ceil((duration_s - track.start_s) * rate_hz)
    return replace(track, samples=track.samples.repeat(repeats, axis=0)[:count], rate_hz=rate_hz)
