"""Beat intervals as tracks. Only intervals that truly follow each other share one."""

import numpy as np
from numpy.typing import NDArray

from buddyline.readers.columns import Source
from buddyline.readers.errors import NotARecording, ReadError, quoted
from buddyline.readers.recording import Track
from buddyline.readers.shapes import is_smooth, repeats_widely, spikes_regularly
from buddyline.v1.frames_pb2 import KIND_BEAT_INTERVAL

SHORTEST_MS = 150
LONGEST_MS = 10_000
LONGEST_DROPOUT_MS = 3_600_000
"""A value between the longest interval and this is a dropout: it takes time, but is no interval."""
_NO_READING_MS = 65_535
ADJACENT_S = 0.02
ARRIVAL_SLACK_S = 2.5
"""How far the stamp of a packet may lie from its beats, before beats are taken to be missing."""
_UNITS_MS = {"ms": 1.0, "s": 1e3, "us": 1e-3, "1/1024s": 1000 / 1024}
_OUTRUN_BY_1024THS = (1.012, 1.036)
_FEW = 20
_FEW_SAMPLES = 1000
"""A wave with fewer lasts only seconds."""

Numbers = NDArray[np.float64]


def in_milliseconds(values: Numbers, unit: str, notes: list[str]) -> Numbers:
    """Intervals in ms. Without a unit, a median under 10 means seconds."""
    if not len(values):
        return values
    median = float(np.median(values))
    if not unit and median < 10:
        unit = "s"
        notes.append("The beat intervals state no unit. They were taken as seconds.")
    if unit and unit not in _UNITS_MS:
        raise ReadError(f"{quoted(unit)} is no unit of beat intervals. Give --unit rr=ms or rr=s.")
    values = values * _UNITS_MS[unit or "ms"]
    values[np.abs(values - _NO_READING_MS) < 0.01] = 0  # Then it is dropped, and takes no time.
    if not 200 <= np.median(values) <= 3000 or np.mean(values < 0) > 0.1:
        raise NotARecording(
            f"Its values (median {median:g}) are not beat intervals in {unit or 'ms'}. Give "
            "--unit rr=s or rr=ms; or, for another signal, --column 1=ecg (say) and --rate."
        )
    return values


def check_look(values_ms: Numbers, source: Source, notes: list[str]) -> None:
    """Refuse a bare list of numbers that only has the size of beat intervals."""
    otherwise = f"{source.option('rr')} if they are beat intervals."
    if spikes_regularly(values_ms) or repeats_widely(values_ms):
        raise NotARecording(
            "Its values look like a sampled wave. Give its --rate and "
            f"{source.option('ppg')} or {source.option('ecg')}; or {otherwise}"
        )
    read_ms = values_ms[values_ms > 0]
    too_short = np.count_nonzero(read_ms < SHORTEST_MS)
    if len(read_ms) > _FEW and np.mean(np.diff(read_ms) > 0) > 0.98:
        raise NotARecording(f"Its values only rise, as times do. Give their steps; or {otherwise}")
    if too_short > max(_FEW, 0.1 * len(read_ms)):
        raise NotARecording(
            f"{too_short:,} of its {len(read_ms):,} values are too short for beat intervals. "
            f"Add a header that says what they are; or give {otherwise}"
        )
    if len(read_ms) > _FEW_SAMPLES and is_smooth(read_ms):
        notes.append(
            "Its values were taken as beat intervals. If they are a sampled wave, give its "
            f"--rate and {source.option('ecg')} (say)."
        )


def on_the_clock(
    intervals_ms: Numbers, stamps_s: Numbers, source: Source, notes: list[str]
) -> Numbers:
    """Check that intervals take as long as their stamps say. If not, convert them or give none."""
    steps_s = np.diff(stamps_s)
    lengths_s = intervals_ms[1:].clip(0) / 1e3
    tick_s = float(np.median(steps_s[steps_s > 0])) if steps_s.any() else 0.0
    follows = (steps_s - lengths_s < ARRIVAL_SLACK_S + tick_s) & (lengths_s <= LONGEST_MS / 1e3)
    follows &= stamps_s[1:] > stamps_s[:1]  # The first packet may hold a backlog.
    clock_s = float(steps_s[follows].sum())
    taken_s = float(lengths_s[follows].sum())
    # Each unbroken run may begin and end anywhere within a packet, or a tick of the clock.
    doubt_s = 2 * max(tick_s, 1.0) * (1 + np.count_nonzero(steps_s[~follows])) ** 0.5
    if not clock_s or abs(taken_s - clock_s) <= doubt_s:
        return intervals_ms
    ratio = taken_s / clock_s
    found = f"The intervals of {quoted(source.label)} add up to {ratio:.1%} of the time that passed"
    if _OUTRUN_BY_1024THS[0] < ratio < _OUTRUN_BY_1024THS[1] and source.meaning.unit in (
        "",
        "ms",
        "s",
    ):
        if source.is_unit_given:
            notes.append(f"{found}. If they are in Bluetooth's unit, give --unit rr=1/1024s.")
            return intervals_ms
        notes.append(
            f"{found}, so they were taken to be in Bluetooth's unit, as with --unit rr=1/1024s. "
            "If they are not, give their --unit."
        )
        return intervals_ms * _UNITS_MS["1/1024s"]
    if ratio > 1.1:
        notes.append(f"{found}, so they are not used. Each beat's interval must stand once.")
        return intervals_ms[:0]
    if ratio < 0.95:
        notes.append(f"{found}. Some beats are missing, so their variability is less sure.")
    return intervals_ms


def chained(intervals_ms: Numbers, notes: list[str]) -> list[Track]:
    """Intervals without times, the first starting at 0."""
    takes_time = (intervals_ms >= SHORTEST_MS) & (intervals_ms <= LONGEST_DROPOUT_MS)
    ends_s = np.cumsum(np.where(takes_time, intervals_ms, 0.0)) / 1e3
    return stamped(intervals_ms, ends_s, notes)


def stamped(intervals_ms: Numbers, ends_s: Numbers, notes: list[str]) -> list[Track]:
    """Intervals with the times of their ends. One that does not follow on begins a track."""
    usable = (intervals_ms >= SHORTEST_MS) & (intervals_ms <= LONGEST_MS)
    if dropped := int(np.count_nonzero(~usable)):
        notes.append(
            f"Beat intervals dropped for lying outside {SHORTEST_MS} to {LONGEST_MS:,} ms: "
            f"{dropped:,} of {len(usable):,}."
        )
    intervals_ms = intervals_ms[usable]
    ends_s = ends_s[usable]
    breaks = np.flatnonzero(np.diff(ends_s) - intervals_ms[1:] / 1e3 > ADJACENT_S) + 1
    return [
        Track(KIND_BEAT_INTERVAL, run, start_s=float(run_ends_s[0] - run[0] / 1e3))
        for run, run_ends_s in zip(
            np.split(intervals_ms, breaks), np.split(ends_s, breaks), strict=True
        )
        if len(run)
    ]


def beat_times_s(intervals_ms: Numbers, stamps_s: Numbers) -> Numbers:
    """When each interval ended. A stamp may be that of its end, its start, or its arrival."""
    intervals_s = np.where(intervals_ms <= LONGEST_DROPOUT_MS, intervals_ms.clip(0), 0.0) / 1e3
    for ends_s in (stamps_s, stamps_s + intervals_s):
        errors_s = np.abs(np.diff(ends_s) - intervals_s[1:])
        if len(errors_s) and np.quantile(errors_s, 0.6) < 0.002:
            return ends_s
    ends_s = stamps_s.copy()
    beat_s = -np.inf
    lag_s = 0.0
    for index, stamp_s in enumerate(stamps_s.tolist()):
        beat_s += float(intervals_s[index])
        if stamp_s - beat_s - lag_s > ARRIVAL_SLACK_S:
            beat_s = stamp_s
            lag_s = 0.0
        lag_s += 0.1 * (max(stamp_s - beat_s, 0.0) - lag_s)  # The two clocks drift apart slowly.
        ends_s[index] = beat_s
    return ends_s
