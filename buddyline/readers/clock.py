"""Works out how a table's time column is to be read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo

import numpy as np

from buddyline.readers.cells import date_order, midnight_s, parse_moment, parse_number, unix_time_s
from buddyline.readers.columns import Source
from buddyline.readers.errors import ReadError, quoted
from buddyline.readers.layout import Layout
from buddyline.readers.rows import DateColumn
from buddyline.readers.shapes import repeats_widely
from buddyline.v1 import frames_pb2 as pb

UNIX_YEARS_S = (6e8, 4.2e9)
"""1989 to 2103: a number of seconds in this range is a Unix time."""
_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
_GUESSED_UNITS = ("s", "ms", "us", "ns")
_SPREADSHEET_EPOCH_S = -25_569 * 86_400.0
_SPREADSHEET_DAYS = (32_000, 75_000)
_LOWEST_RATES_HZ: dict[int, float] = {
    pb.KIND_ECG: 25,
    pb.KIND_PPG: 15,
    pb.KIND_BREATHING: 4,
    pb.KIND_ACCELERATION: 4,
    pb.KIND_GYROSCOPE: 4,
    pb.KIND_EDA: 0.9,
    pb.KIND_BEAT_INTERVAL: 0.2,
}
_CURE = "Give --unit time=s, ms, us or ns, or a counter's speed, as in --unit time=32768hz"


@dataclass(frozen=True)
class ColumnClock:
    column: int
    unit_s: float = 1.0
    epoch_s: float | None = None
    """The Unix time at which the column reads zero, if it tells the date."""
    is_local: bool = False
    """Its dates name no time zone."""
    period: float | None = None
    """After which it starts again, if that is known."""
    dates: DateColumn | None = None


def utc_offset_s(local_s: float, zone: tzinfo | None, fold: int = 0) -> float:
    """How far a zone is ahead of UTC at a local time, which is given as if it were UTC.

    In the hour that comes twice, `fold` is 1 for its second time.
    """
    local = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=local_s)
    return (local.replace(fold=fold).utcoffset() or timedelta()).total_seconds()


def find_clock(
    layout: Layout, times: Sequence[Source], channels: Sequence[Source], notes: list[str]
) -> ColumnClock:
    """Use the first candidate that holds times. One that stands still, like a date, is last."""
    for source in sorted(times, key=lambda own: len(set(layout.cells(own.columns[0]))) == 1):
        cells = layout.cells(source.columns[0])
        if 2 * sum(parse_moment(cell) is not None for cell in cells) > len(cells):
            return _with_date_column(_date_clock(source, cells), layout, times)
        numbers = [n for cell in cells if (n := parse_number(cell, layout.decimal)) is not None]
        if 2 * len(numbers) > len(cells):
            return _number_clock(source, numbers, _lowest_rate_hz(layout, channels, numbers), notes)
    found = [cell for source in times for cell in layout.cells(source.columns[0])[:1]]
    problem = f"Its times, such as {quoted(found[0])}, cannot be read" if found else ""
    raise ReadError(
        f"{problem or 'It has no time column, such as time_s'}. "
        "Name one with --column NAME=time, or give the rows per second with --rate."
    )


def _date_clock(source: Source, cells: list[str]) -> ColumnClock:
    moments = [moment for cell in cells if (moment := parse_moment(cell))]
    first = moments[0]
    column = source.columns[0]
    order = source.meaning.unit if source.meaning.unit in ("dmy", "mdy") else None
    order = order or date_order(moment.date for moment in moments if moment.date)
    if order is None:
        raise ReadError(
            f"In the date {quoted(first.date)}, either the day or the month may come first. "
            "Give --unit time=dmy or --unit time=mdy."
        )

    def to_seconds(cell: str) -> float | None:
        moment = parse_moment(cell)
        return unix_time_s(moment, order) if moment else None

    dates = DateColumn(column, to_seconds, first.zone_s is not None)
    if first.date:
        return ColumnClock(column, epoch_s=0.0, is_local=first.zone_s is None, dates=dates)
    return ColumnClock(column, period=first.period_s, dates=dates)


def _with_date_column(clock: ColumnClock, layout: Layout, times: Sequence[Source]) -> ColumnClock:
    """Times of day begin on the first day of a column of dates, if there is one."""
    if clock.period != 86_400 or not clock.dates:
        return clock
    for source in times:
        cells = layout.cells(source.columns[0])
        moments = (parse_moment(cell) or parse_moment(f"{cell.strip()} 0:00:00") for cell in cells)
        dates = [moment.date for moment in moments if moment and moment.date]
        order = source.meaning.unit if source.meaning.unit in ("dmy", "mdy") else date_order(dates)
        if dates and order and (epoch_s := midnight_s(dates[0], order)):
            return replace(clock, epoch_s=epoch_s, is_local=not clock.dates.has_zone)
    return clock


def _lowest_rate_hz(layout: Layout, channels: Sequence[Source], times: list[float]) -> float:
    """Of the fastest channel. A pulse wave that is misnamed a heart rate counts as what it is."""
    kinds = {source.meaning.kind for source in channels}
    is_slow_in_seconds = times[-1] - times[0] > 1.5 * len(times)
    for source in channels:
        if (
            is_slow_in_seconds
            and source.meaning.kind == pb.KIND_HEART_RATE
            and not source.is_kind_given
        ):
            values = [
                parse_number(cell, layout.decimal) for cell in layout.cells(source.columns[0])
            ]
            if repeats_widely(np.array(values, float)):
                kinds.add(pb.KIND_PPG)
    return max(_LOWEST_RATES_HZ.get(kind, 0.003) for kind in kinds)


def _number_clock(
    source: Source, numbers: list[float], lowest_hz: float, notes: list[str]
) -> ColumnClock:
    unit = source.meaning.unit
    size = float(np.median(numbers))
    if unit in _UNITS_S:
        unit_s = _UNITS_S[unit]
    elif (speed := re.fullmatch(r"(\d{1,12}(?:\.\d{1,9})?) ?hz", unit)) and float(speed[1]):
        unit_s = 1 / float(speed[1])
    elif unit in ("", "utc", "unix", "counts"):
        unit = _guess_unit(source, numbers, lowest_hz)
        unit_s = _UNITS_S[unit]
        notes.append(f"{quoted(source.label)} states no unit. Its values were taken as {unit}.")
    else:
        raise ReadError(f"{quoted(unit)} is no unit of time. {_CURE}.")
    if unit == "d" and _SPREADSHEET_DAYS[0] < size < _SPREADSHEET_DAYS[1]:
        return ColumnClock(source.columns[0], unit_s, _SPREADSHEET_EPOCH_S, is_local=True)
    is_unix = UNIX_YEARS_S[0] < size * unit_s < UNIX_YEARS_S[1]
    return ColumnClock(source.columns[0], unit_s, 0.0 if is_unix else None)


def _guess_unit(source: Source, numbers: list[float], lowest_hz: float) -> str:
    """The one unit that gives a believable rate, or else a believable date."""
    size = float(np.median(numbers))
    distinct = np.unique(numbers)
    step = float(np.median(np.diff(distinct))) if len(distinct) > 1 else 0.0
    step *= len(distinct) / len(numbers)
    highest_hz = 900 * max(lowest_hz, 0.1) if lowest_hz < 4 else max(3900, 400 * lowest_hz)
    units = [*_GUESSED_UNITS, *["d"] * (_SPREADSHEET_DAYS[0] < size < _SPREADSHEET_DAYS[1])]
    fitting = [u for u in units if lowest_hz * step <= 1 / _UNITS_S[u] <= highest_hz * step]
    dated = [u for u in _GUESSED_UNITS if UNIX_YEARS_S[0] < size * _UNITS_S[u] < UNIX_YEARS_S[1]]
    if dated and (dated[0] in fitting or not fitting):
        return dated[0]
    counts_rows = step == 1 and fitting != ["s"]
    if len(fitting) == 1 and not counts_rows and "tick" not in source.label.lower():
        return fitting[0]
    raise ReadError(
        f"{quoted(source.label)} goes up in steps of {step:g}, but states no unit. "
        f"{_CURE}; or give the rows per second with --rate."
    )
