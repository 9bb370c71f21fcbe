"""Reads a stretch of raw samples. A frame's time is that of its first sample, so the frames that
reach into a stretch may begin long before it.
"""

from collections.abc import Iterator
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from buddyline.store.history import parquet
from buddyline.store.history.arrow import (
    from_lists,
    from_numpy,
    table_of,
    to_numpy,
)
from buddyline.store.history.reading import Recorded
from buddyline.store.history.watches import RecordedWatch

LONGEST_FRAME_S = 120
LONGEST_INTERVAL_S = 3600
"""A frame of beat intervals begins at the beat before its first, which may be this long ago."""
LARGEST_ECG_MV = 400
"""Electrodes add up to 300 mV of offset to the heart's few."""
JITTER_S = 0.02
"""A frame that begins this close to the end of the last one follows on from it."""


class RecordedSamples(NamedTuple):
    """One channel over the stretch that was asked for."""

    kind: str
    site: str
    name: str
    unit: str
    rate_hz: float
    values: NDArray[np.float32]
    """Shaped (samples, axes), with NaN where nothing was recorded."""

    @property
    def is_in_counts(self) -> bool:
        """An ECG in a converter's counts is stored unscaled, under the same unit as any other."""
        return self.kind == "ecg" and bool((np.abs(self.values) > LARGEST_ECG_MV).any())


def read_samples(
    recorded: Recorded, watch: RecordedWatch, start_s: float, end_s: float
) -> list[RecordedSamples]:
    """Every channel that has a rate, unfiltered. Times are seconds of the watch."""
    first_us, last_us = (watch.start_us + t * 1e6 for t in (start_s - LONGEST_FRAME_S, end_s))
    rows = recorded.table("frames", first_us, last_us, watch_id=watch.id)
    if rows is None:
        return []
    lists = rows["samples"].combine_chunks()
    flat = to_numpy(lists.values)
    offsets = lists.offsets.to_pylist()
    names = ("kind", "site", "name", "unit", "rate_hz", "axes", "time_s")
    pieces: dict[tuple[str, ...], list[tuple[float, float, NDArray[Any]]]] = {}
    for index, row in enumerate(zip(*(rows[name].to_pylist() for name in names), strict=True)):
        kind, site, name, unit, rate_hz, axes, time_s = row
        values = flat[offsets[index] : offsets[index + 1]].reshape(-1, axes)
        if rate_hz > 0 and time_s + len(values) / rate_hz > start_s:
            key = kind, site or watch.placement, name, unit
            pieces.setdefault(key, []).append((time_s, rate_hz, values))
    return [
        RecordedSamples(kind, site, name, unit, *_on_one_grid(found, start_s, end_s))
        for (kind, site, name, unit), found in pieces.items()
    ]


def read_frames(
    recorded: Recorded, start_us: float, end_us: float, watch_id: str | None = None
) -> Iterator[pa.Table]:
    """The table `frames` in pieces, cut to the samples from `start_us` to `end_us`."""
    earliest_us = start_us - (LONGEST_FRAME_S + LONGEST_INTERVAL_S) * 1e6
    for rows in recorded.pieces("frames", earliest_us, end_us, watch_id=watch_id):
        if len(cut := _cut(rows, start_us, end_us)):
            yield cut


def read_intervals(recorded: Recorded, watch: RecordedWatch) -> list[tuple[float, float]]:
    """The beat intervals that a device measured: when each ended, and its length in ms."""
    return [
        pair
        for rows in recorded.pieces("device_intervals", watch_id=watch.id)
        for pair in zip(rows["time_s"].to_pylist(), rows["interval_ms"].to_pylist(), strict=True)
    ]


def _cut(rows: pa.Table, start_us: float, end_us: float) -> pa.Table:
    """A beat interval counts where it ends. A row's times move to the first sample that is kept."""
    lists = rows["samples"].combine_chunks()
    flat = to_numpy(lists.values)
    offsets = lists.offsets.to_pylist()
    begins_us = parquet.times_us(rows)
    details = zip(*(rows[name].to_pylist() for name in ("kind", "rate_hz", "axes")), strict=True)
    kept = []
    skipped_us = np.zeros(len(rows), np.int64)
    for index, (kind, rate_hz, axes) in enumerate(details):
        values = flat[offsets[index] : offsets[index + 1]].reshape(-1, axes)
        if kind == "beat_interval":
            edges_us = (np.r_[0, np.nancumsum(values, dtype=float)] * 1e3).round()
            times_us = edges_us[1:]
        else:
            edges_us = (np.arange(len(values) + 1) * (1e6 / rate_hz if rate_hz > 0 else 0)).round()
            times_us = edges_us[:-1]
        first = times_us.searchsorted(start_us - begins_us[index], "left")
        stop = times_us.searchsorted(end_us - begins_us[index], "right")
        kept.append(values[first:stop].ravel())
        skipped_us[index] = edges_us[first]
    lengths = np.array([len(values) for values in kept])
    columns = {
        "time_s": to_numpy(rows["time_s"]) + skipped_us / 1e6,
        "time": from_numpy(begins_us + skipped_us).view(rows["time"].type),
        "samples": from_lists(kept),
    }
    whole = {name: rows[name] for name in rows.schema.names}
    return table_of(whole | columns).filter(from_numpy(lengths > 0))


def _on_one_grid(
    pieces: list[tuple[float, float, NDArray[Any]]], start_s: float, end_s: float
) -> tuple[float, NDArray[np.float32]]:
    rate_hz = sorted(rate_hz for _, rate_hz, _ in pieces)[len(pieces) // 2]
    count = ceil((end_s - start_s) * rate_hz - 1e-6)
    grid = np.full((count, pieces[0][2].shape[1]), np.nan, np.float32)
    following = None
    for time_s, own_rate_hz, values in pieces:
        if abs(own_rate_hz / rate_hz - 1) > 0.02:  # The device changed its rate.
            values = values[np.arange(0, len(values) - 0.5, own_rate_hz / rate_hz).astype(int)]
        first = round((time_s - start_s) * rate_hz)
        if following is not None and abs(first - following) <= JITTER_S * rate_hz:
            first = following
        following = first + len(values)
        if max(first, 0) < min(following, count):
            grid[max(first, 0) : following] = values[max(-first, 0) : count - first]
    return rate_hz, grid
