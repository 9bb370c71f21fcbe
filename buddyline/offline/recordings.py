"""Runs a recording through the stages."""

import os
from collections.abc import Iterator
from typing import Any

from buddyline.errors import BuddylineError
from buddyline.offline.pipeline import Pipeline
from buddyline.offline.python_terms import errors_in_python_terms
from buddyline.progress import doing
from buddyline.readers import ReadOptions, Recording, read_arrays, read_recording
from buddyline.stage.merge import MAX_STEP_S
from buddyline.stage.streams import StreamMessage
from buddyline.stage.wearer import describe_wearer
from buddyline.tables.rows import Row, rows_in, tables
from buddyline.v1.frames_pb2 import StampedFrame
from buddyline.v1.header_pb2 import Header, Watch, Wearer


def as_recording(data: Any, options: ReadOptions | None = None) -> Recording:
    """From a `Recording`, a path, or a DataFrame or dict of arrays with the CSV's column names."""
    if isinstance(data, Recording):
        if options and (options.rate_hz or options.columns or options.units or options.timezone):
            raise BuddylineError("A Recording has been read already. Leave out how to read it.")
        return data
    if isinstance(data, str | os.PathLike):
        return read_recording(os.fspath(data), options)
    return read_arrays(data, options)


def stamp_recording(
    recording: Recording, wearer: Wearer | None = None, frame_s: float = MAX_STEP_S
) -> Iterator[StampedFrame]:
    """The recording's frames as the gateway would pass them on, for a wearer of the same name."""
    start_us = recording.start_us or 0
    header = Header(
        wearer_id=recording.name,
        wearer=wearer or describe_wearer(placement=recording.placement or "chest"),
        watch=Watch(id=recording.name, start_us=start_us, recording=True),
    )
    length_us = max(recording.duration_s * 1e6, 1)
    with doing("analysing") as activity:
        for frame in recording.frames(frame_s):
            activity.text = f"{frame.device_time_us / length_us:.0%} analysed"
            first_us = start_us + frame.device_time_us
            header.id = f"{recording.name}/{frame.sequence}"
            header.time_us = header.received_us = first_us + frame.duration_us
            yield StampedFrame(header=header, frame=frame, device_id="file", start_us=first_us)


def analyze_messages(
    recording: Any,
    wearer: Wearer | None = None,
    *,
    frame_s: float = MAX_STEP_S,
    rate_hz: float | None = None,
    **options: Any,
) -> Iterator[StreamMessage]:
    """Every message that the stages make of a recording. `options` are those of `Pipeline`.

    It also takes a path, a DataFrame or a dict of arrays. Without times, give `rate_hz`.
    """
    with errors_in_python_terms():
        recording = as_recording(recording, ReadOptions.parse(rate_hz))
    pipeline = Pipeline(**options)
    for frame in stamp_recording(recording, wearer, frame_s):
        yield from pipeline.push(frame)


def analyze_tables(
    recording: Any, wearer: Wearer | None = None, **options: Any
) -> dict[str, list[Row]]:
    """The rows of every table, as `buddyline analyze` writes them. Absent values are left out.

    It takes what `analyze_messages` does. `buddyline.analyze` gives the tables as DataFrames.
    """
    found: dict[str, list[Row]] = {name: [] for name in tables()}
    for message in analyze_messages(recording, wearer, **options):
        for name, row in rows_in(message):
            found[name].append(row)
    return found
