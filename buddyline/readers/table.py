"""Reads Buddyline's own CSV, tables as people save them, and lists of beat intervals."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from buddyline.readers import intervals
from buddyline.readers.cells import parse_number
from buddyline.readers.clock import ColumnClock, find_clock
from buddyline.readers.columns import ColumnSelection, Source, select
from buddyline.readers.errors import NotARecording, ReadError, quoted
from buddyline.readers.layout import Layout
from buddyline.readers.limits import MAX_RATE_HZ, MIN_RATE_HZ, check_intervals, check_samples
from buddyline.readers.names import TIME, Meaning
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording, Track
from buddyline.readers.rows import Block, RowReader, Rows
from buddyline.readers.spacing import Spacer
from buddyline.readers.stamps import Stamps
from buddyline.readers.units import in_default_unit
from buddyline.v1 import frames_pb2 as pb

_LOWEST_RATES_HZ: dict[int, float] = {pb.KIND_ECG: 10, pb.KIND_PPG: 5}
_ROW_TIMES = -1
"""The column under which times made from a rate are kept."""


def read_table(rows: Rows, layout: Layout, options: ReadOptions) -> Recording:
    """Read a table that is in no vendor's format."""
    if layout.names:
        selection = select(layout.names, options, layout.units)
    else:
        labels = [f"column {index + 1}" for index in range(layout.width)]
        selection = select(labels, options, known={} if options.columns else _unnamed(layout))
    recording = read_columns(rows, layout, selection, options.rate_hz)
    moving = {track.site for track in recording.tracks if track.kind == pb.KIND_ACCELERATION}
    if len(moving) >= 3:
        recording.placement = "body"
    return recording


def read_columns(
    rows: Rows, layout: Layout, selection: ColumnSelection, rate_hz: float | None = None
) -> Recording:
    """Read the selected channels, timed by the rate if there is one, or else by the time column."""
    notes = list(selection.notes)
    channels = selection.channels
    only_intervals = all(source.meaning.kind == pb.KIND_BEAT_INTERVAL for source in channels)
    columns = [column for source in channels for column in source.columns]
    if only_intervals and (rate_hz or not selection.times):
        values = RowReader(rows, layout, columns).whole(notes)[columns[0]]
        values = intervals.in_milliseconds(
            values[~np.isnan(values)], channels[0].meaning.unit, notes
        )
        return Recording(intervals.chained(values, notes), notes=notes)
    if rate_hz:
        clock = ColumnClock(_ROW_TIMES)
        blocks = _counted(RowReader(rows, layout, columns).even_blocks(rate_hz, notes), rate_hz)
    else:
        clock = find_clock(layout, selection.times, channels, notes)
        blocks = RowReader(rows, layout, [clock.column, *columns], clock.dates).blocks(notes)
    stamps = Stamps(clock)
    tracks = _tracks(stamps.mend(blocks, notes), clock.column, channels, notes)
    tracks += _edge_gaps(tracks, 0.0 if rate_hz else stamps.last_s)
    recording = Recording(tracks, notes=notes, local_clock=clock.is_local)
    if clock.epoch_s is not None and stamps.origin is not None:
        recording.start_us = round((clock.epoch_s + stamps.origin * clock.unit_s) * 1e6)
    return recording


def _unnamed(layout: Layout) -> dict[int, Meaning | None]:
    """Without a header, only beat intervals can be known: alone, or after their times."""
    if layout.width == 1:
        return {0: Meaning(pb.KIND_BEAT_INTERVAL)}
    firsts = [[parse_number(cell, layout.decimal) for cell in row[:2]] for row in layout.rows]
    pairs = np.array([row for row in firsts if len(row) == 2 and None not in row], float)
    if layout.width == 2 and len(pairs) > 2:
        span = pairs[-1, 0] - pairs[0, 0]
        total = np.nansum(pairs[1:, 1])
        for scale in (1, 1e3):
            if 0.8 * total < span * scale < 1.25 * total:
                unit = "ms" if scale == 1 and total / len(pairs) > 10 else "s"
                return {0: Meaning(TIME, unit=unit), 1: Meaning(pb.KIND_BEAT_INTERVAL)}
    raise NotARecording(
        f"Its {layout.width} columns have no header. Add one, such as time_s,ecg_mv, "
        "or say what they hold, as in --column 1=time --column 2=ecg."
    )


def _counted(blocks: Iterator[Block], rate_hz: float) -> Iterator[Block]:
    first = 0
    for block in blocks:
        count = len(next(iter(block.values())))
        yield {**block, _ROW_TIMES: np.arange(first, first + count) / rate_hz}
        first += count


def _tracks(
    blocks: Iterator[Block], time_column: int, channels: list[Source], notes: list[str]
) -> list[Track]:
    spacers = {s: Spacer(s) for s in channels if s.meaning.kind != pb.KIND_BEAT_INTERVAL}
    beating = next((source for source in channels if source not in spacers), None)
    beats = [np.empty((2, 0))]
    for block in blocks:
        times_s = block[time_column]
        for source, spacer in spacers.items():
            spacer.add(times_s, np.stack([block[i] for i in source.columns], 1, dtype=np.float32))
        if beating:
            values = block[beating.columns[0]]
            beats.append(np.stack([times_s, values])[:, ~np.isnan(values)])
            check_intervals(sum(part.shape[1] for part in beats))
        check_samples(sum(t.samples.size for spacer in spacers.values() for t in spacer.tracks))
    tracks = []
    for source, spacer in spacers.items():
        own = spacer.finish()
        _check_rates(own, source)
        tracks += in_default_unit(own, source, notes)
        label = quoted(source.label)
        if not own:
            notes.append(f"{label} holds no values.")
        if spacer.was_resampled:
            notes.append(f"{label} is unevenly timed, and was resampled at {own[0].rate_hz:g} Hz.")
        if spacer.gaps:
            notes.append(f"Gaps in {label}: {spacer.gaps:,}.")
    if beating:
        stamps_s, values = np.concatenate(beats, axis=1)
        values = intervals.in_milliseconds(values, beating.meaning.unit, notes)
        ends_s = intervals.beat_times_s(values, stamps_s)
        # Beside a signal, an interval that began before the first row must not move time zero.
        kept = (ends_s - values / 1e3 > -1e-6) | (not tracks)
        tracks += intervals.stamped(values[kept], ends_s[kept], notes)
    return tracks


def _edge_gaps(tracks: list[Track], last_row_s: float) -> list[Track]:
    """Empty rows at either end are gaps too. One missing sample at each keeps their time."""
    sampled = [track for track in tracks if track.rate_hz]
    if not sampled:
        return []
    edges_s = [0.0] if min(track.start_s for track in sampled) > 1e-6 else []
    if all(last_row_s > track.end_s - 0.5 / track.rate_hz for track in sampled):
        edges_s.append(last_row_s)
    fastest = max(sampled, key=lambda track: track.rate_hz)
    missing = np.full_like(fastest.samples[:1], np.nan)
    return [replace(fastest, samples=missing, start_s=time_s) for time_s in edges_s]


def _check_rates(tracks: list[Track], source: Source) -> None:
    lowest_hz = _LOWEST_RATES_HZ.get(source.meaning.kind, MIN_RATE_HZ)
    for track in tracks:
        if not lowest_hz <= track.rate_hz <= MAX_RATE_HZ:
            found = "one sample" if len(track.samples) == 1 else f"a rate of {track.rate_hz:.4g} Hz"
            raise ReadError(
                f"By its times, {quoted(source.label)} has {found}, which cannot be right. "
                "Give the unit of the times, as in --unit time=ms, or the --rate."
            )
