"""Reads Buddyline's own CSV, tables as people save them, and lists of beat intervals."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.readers import intervals, summer_time
from buddyline.readers.arrays import array_table
from buddyline.readers.cells import parse_moment, parse_number
from buddyline.readers.claims import checked
from buddyline.readers.clock import ColumnClock, find_clock
from buddyline.readers.columns import NO_MOTION, ColumnSelection, Source, select
from buddyline.readers.errors import NotARecording, ReadError, quoted
from buddyline.readers.layout import Layout
from buddyline.readers.limits import MAX_RATE_HZ, MIN_RATE_HZ, check_intervals, check_samples
from buddyline.readers.names import TIME, Meaning
from buddyline.readers.no_reading import NoReadings
from buddyline.readers.options import ReadOptions
from buddyline.readers.packets import find_packets
from buddyline.readers.positions import PositionColumns
from buddyline.readers.recording import Recording, Track
from buddyline.readers.rows import ROW_NUMBERS, Block, RowReader, Rows
from buddyline.readers.spacing import Spacer
from buddyline.readers.stamps import Stamps
from buddyline.readers.unread import check_one_person, overruled_times
from buddyline.v1 import frames_pb2 as pb

_LOWEST_RATES_HZ: dict[int, float] = {pb.KIND_ECG: 10, pb.KIND_PPG: 5}
_SPARSE_STEP_S = 0.5


def read_table(rows: Rows, layout: Layout, options: ReadOptions) -> Recording:
    """Read a table that is in no vendor's format."""
    if layout.names:
        selection = select(layout.names, options, layout.units, _unnamed_dates(layout))
        check_one_person(rows, layout, options)
    else:
        labels = [f"column {index + 1}" for index in range(layout.width)]
        selection = select(
            labels, options, known={} if options.columns else _unnamed(layout, options)
        )
    recording = read_columns(rows, layout, selection, options)
    if options.rate_hz and any(track.rate_hz for track in recording.tracks):
        recording.notes += overruled_times(rows, layout, selection, recording.duration_s)
    moving = {track.site for track in recording.tracks if track.kind == pb.KIND_ACCELERATION}
    if len(moving) >= 3:
        recording.placement = "body"
    return recording


def read_timed(
    times_s: NDArray[np.float64], columns: Mapping[str, Any], options: ReadOptions
) -> Recording:
    """Read columns that a format's own reader has loaded, timed, and named as a CSV would."""
    units = {key: unit for key, unit in options.units.items() if key.lower() != "time"}
    own = replace(options, rate_hz=None, units=units)
    try:
        return read_table(*array_table([*columns, "time_s"], [*columns.values(), times_s]), own)
    finally:
        options.used.update(own.used)


def read_columns(
    rows: Rows,
    layout: Layout,
    selection: ColumnSelection,
    options: ReadOptions,
    rate_hz: float | None = None,
) -> Recording:
    """Read the selected channels, timed by `--rate`, the format's rate, or else the time column."""
    notes = list(selection.notes)
    channels = selection.channels
    columns = [column for source in channels for column in source.columns]
    beating = [source for source in channels if source.meaning.kind == pb.KIND_BEAT_INTERVAL]
    packets = None
    if beating:
        packets, layout = find_packets(layout, beating[0].columns[0])
    if beating == channels and (options.rate_hz or not selection.times):
        values = RowReader(rows, layout, columns, packets=packets).whole(notes)[columns[0]]
        return Recording(_untimed_intervals(values, beating[0], notes), notes=notes)
    if rate_hz := options.take_rate_hz() or rate_hz:
        clock = ColumnClock(ROW_NUMBERS, 1 / rate_hz)
    else:
        clock = find_clock(layout, selection.times, channels, notes)
    reader = RowReader(rows, layout, [clock.column, *columns], clock.dates, packets)
    blocks = reader.even_blocks(rate_hz, notes) if rate_hz else reader.blocks(notes)
    if clock.is_local:
        blocks = summer_time.unbroken(blocks, clock, options.timezone, notes)
    stamps = Stamps(clock)
    blocks = stamps.mend(blocks, notes)
    positions = {s: PositionColumns(s) for s in channels if s.meaning.kind == pb.KIND_POSITION}
    for own in positions.values():
        blocks = own.passing(blocks, clock.column)
    tracks = _tracks(blocks, clock.column, [s for s in channels if s not in positions], notes)
    tracks += _edge_gaps(tracks, 0.0 if rate_hz else stamps.last_s)
    tracks += [track for own in positions.values() for track in own.tracks(tracks, notes)]
    recording = Recording(tracks, notes=notes, local_clock=clock.is_local)
    if clock.epoch_s is not None and stamps.origin is not None:
        recording.start_us = round((clock.epoch_s + stamps.origin * clock.unit_s) * 1e6)
    return recording


def _unnamed_dates(layout: Layout) -> dict[int, Meaning | None]:
    """pandas writes an index of dates without a name."""
    return {
        index: Meaning(TIME)
        for index, name in enumerate(layout.names)
        if name in ("", "__index_level_0__") and any(map(parse_moment, layout.cells(index)[:1]))
    }


def _unnamed(layout: Layout, options: ReadOptions) -> dict[int, Meaning | None]:
    """Without a header, only beat intervals can be known: alone, or after their times."""
    if options.rate_hz:
        raise NotARecording(
            "It has no header, and --rate says that it is a sampled signal. Say which, as in "
            "--column 1=ppg or --column 1=ecg. Beat intervals need no --rate."
        )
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


def _untimed_intervals(values: intervals.Numbers, source: Source, notes: list[str]) -> list[Track]:
    values = intervals.in_milliseconds(values[~np.isnan(values)], source.meaning.unit, notes)
    if not (source.is_kind_given or source.meaning.unit):
        intervals.check_look(values, source, notes)
    return intervals.chained(values, notes)


def _tracks(
    blocks: Iterator[Block], time_column: int, channels: list[Source], notes: list[str]
) -> list[Track]:
    spacers = {s: Spacer(s) for s in channels if s.meaning.kind != pb.KIND_BEAT_INTERVAL}
    beating = next((source for source in channels if source not in spacers), None)
    codes = {source: NoReadings(source) for source in spacers}
    last_values = {s: np.nan for s in spacers if s.meaning.kind == pb.KIND_WATER_TEMPERATURE}
    beats = [np.empty((2, 0))]
    for block in blocks:
        times_s = block[time_column]
        for source, spacer in spacers.items():
            samples = np.stack([block[i] for i in source.columns], 1, dtype=np.float32)
            codes[source].blank(samples)  # Before resampling could mix them into readings.
            if source in last_values and np.any(np.diff(times_s) >= _SPARSE_STEP_S):
                last_values[source] = _carry_forward(samples[:, 0], last_values[source])
            spacer.add(times_s, samples)
        if beating:
            values = block[beating.columns[0]]
            beats.append(np.stack([times_s, values])[:, ~np.isnan(values)])
            check_intervals(sum(part.shape[1] for part in beats))
        check_samples(sum(t.samples.size for spacer in spacers.values() for t in spacer.tracks))
    tracks = []
    for source, spacer in spacers.items():
        tracks += _spaced(spacer, codes[source], notes)
    if beating:
        stamps_s, values = np.concatenate(beats, axis=1)
        is_alone = all(track.kind == pb.KIND_HEART_RATE for track in tracks)
        tracks += _timed_intervals(values, stamps_s, beating, notes, is_alone=is_alone)
    return tracks


def _timed_intervals(
    values: intervals.Numbers,
    stamps_s: intervals.Numbers,
    source: Source,
    notes: list[str],
    *,
    is_alone: bool,
) -> list[Track]:
    label = quoted(source.label)
    if not len(values):
        notes.append(f"{label} holds no values.")
    try:
        values = intervals.in_milliseconds(values, source.meaning.unit, notes)
    except NotARecording as error:  # On a monitor, RR is the breath rate.
        notes.append(f"{label} is not used. {error}")
        return []
    values = intervals.on_the_clock(values, stamps_s, source, notes)
    ends_s = intervals.beat_times_s(values, stamps_s[: len(values)])
    # Beside a signal, an interval that began before the first row must not move time zero.
    kept = (ends_s - values / 1e3 > -1e-6) | is_alone
    return intervals.stamped(values[kept], ends_s[kept], notes)


def _carry_forward(values: NDArray[np.float32], last: float) -> float:
    """Dive computers write the water's temperature only when it changes. Returns the last."""
    known = np.append(last, values)
    values[:] = known[np.maximum.accumulate(np.arange(len(known)) * ~np.isnan(known))][1:]
    return float(values[-1])


def _spaced(spacer: Spacer, codes: NoReadings, notes: list[str]) -> list[Track]:
    source = spacer.source
    label = quoted(source.label)
    tracks = spacer.finish()
    if not tracks:
        loss = NO_MOTION * (source.meaning.kind == pb.KIND_ACCELERATION)
        notes += [*codes.notes(), f"{label} holds no values.{loss}"]
        return []
    _check_rates(tracks, source)
    if tracks := checked(tracks, source, notes):
        notes += codes.notes()
        if spacer.was_resampled:
            notes.append(
                f"{label} is unevenly timed, and was resampled at {tracks[0].rate_hz:g} Hz."
            )
        if spacer.gaps:
            notes.append(f"Gaps in {label}: {spacer.gaps:,}.")
    return tracks


def _edge_gaps(tracks: list[Track], last_row_s: float) -> list[Track]:
    """Empty rows at either end are gaps too. One missing sample at each keeps their time."""
    sampled = [track for track in tracks if track.rate_hz]
    if not sampled:
        return []
    edges_s = [0.0] if min(track.start_s for track in sampled) > 1e-6 else []
    if all(last_row_s > track.end_s - 0.5 / max(track.rate_hz, 100) for track in sampled):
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
