"""Subsurface's dive logs: its own XML, and the dive profiles that it exports as CSV."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from math import nan
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from buddyline.readers import limits
from buddyline.readers.cells import date_order, parse_moment, parse_number, tidy, unix_time_s
from buddyline.readers.errors import NotARecording, ReadError, quoted
from buddyline.readers.layout import Layout, is_comment, split_line
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import NamedSegment, Recording
from buddyline.readers.table import read_timed
from buddyline.readers.text import text_lines
from buddyline.readers.together import join

_HEADING = re.compile(r"sample (depth|temperature|heartrate) ?(\(.*\))?")
_NAMES = {"depth": "depth", "temperature": "water_temp", "heartrate": "heart_rate"}
_ATTRIBUTES = {"depth": "depth (m)", "temp": "water_temp (C)", "heartbeat": "heart_rate"}
_LONGEST_HELD_S = 60
"""Values are written only when they change. One that stands for longer than this is lost."""


@dataclass
class _Dive:
    number: str
    date: str
    time: str
    times_s: list[float] = field(default_factory=list)
    columns: dict[str, list[float]] = field(default_factory=dict)

    def add(self, elapsed: str, cells: dict[str, str]) -> None:
        """Add a sample. Its time is `M:SS`."""
        minutes = re.fullmatch(r"(\d{1,4}):(\d\d(?:\.\d+)?)(?::00)?(?: min)?", tidy(elapsed))
        values = {name: parse_number(cell) for name, cell in cells.items()}
        if not minutes or None in values.values():
            row = quoted(",".join([elapsed, *cells.values()]))
            raise ReadError(f"In dive {quoted(self.number)}, the sample {row} cannot be read.")
        self.times_s.append(60 * int(minutes[1]) + float(minutes[2]))
        for name, value in values.items():
            self.columns.setdefault(name, []).append(nan if value is None else value)


def read_dive_log(path: Path, start: bytes, options: ReadOptions) -> Recording | None:
    """Read the XML, or return `None` if the file does not begin with it."""
    if not re.match(rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<divelog\b", start):
        return None
    try:
        return _joined(_logged_dives(path), options)
    except ElementTree.ParseError as error:
        raise ReadError(f"This dive log is damaged: {error}. Save it again.") from error


def read_dive_profiles(path: Path, layout: Layout, options: ReadOptions) -> Recording | None:
    """Read the table, or return `None` if it has no `sample time (min)` beside a dive's start."""
    names = list(map(tidy, layout.names))
    if not {"dive number", "date", "time", "sample time (min)"} <= set(names):
        return None
    found = {index: own for index, name in enumerate(names) if (own := _HEADING.fullmatch(name))}
    dives: dict[tuple[str, ...], _Dive] = {}
    for line in islice(text_lines(path), layout.skip_lines, None):
        cells = [*split_line(line, layout.separator), *[""] * len(names)]
        row = dict(zip(names, map(tidy, cells), strict=False))
        if any(row.values()) and row["date"] not in ("", "date") and not is_comment(line):
            key = row["dive number"], row["date"], row["time"]
            values = {
                f"{_NAMES[own[1]]} {own[2] or ''}".strip(): cells[i] for i, own in found.items()
            }
            dives.setdefault(key, _Dive(*key)).add(row["sample time (min)"], values)
    return _joined(dives.values(), options)


def _logged_dives(path: Path) -> Iterator[_Dive]:
    """Of a dive with several computers, the first that has samples."""
    for _, element in ElementTree.iterparse(path):
        if element.tag == "dive":
            dive = _Dive(
                element.get("number", ""), element.get("date", ""), element.get("time", "")
            )
            computers = (own.findall("sample") for own in [*element.iter("divecomputer"), element])
            for sample in next(filter(None, computers), []):
                cells = {
                    name: sample.get(key, "").partition(" ")[0] for key, name in _ATTRIBUTES.items()
                }
                dive.add(sample.get("time", ""), cells)
            element.clear()
            yield dive


def _joined(found: Iterable[_Dive], options: ReadOptions) -> Recording:
    """Each dive at its own time, and as a segment if there are several."""
    dives = [dive for dive in found if dive.times_s]
    if not dives:
        raise NotARecording("It holds no dive with samples.")
    starts_s = _starts_s(dives, options)
    if (days := (max(starts_s) - min(starts_s)) / 86_400) > limits.MAX_DURATION_S / 86_400:
        raise ReadError(
            f"Its {len(dives):,} dives span {days:,.0f} days, and the limit is "
            f"{limits.MAX_DURATION_S // 86_400}. In Subsurface, select some and export only those."
        )
    parts: list[Recording] = []
    for start_s, dive in sorted(zip(starts_s, dives, strict=True), key=lambda pair: pair[0]):
        part = _recording(dive, options)
        part.start_us = round((start_s + min(dive.times_s)) * 1e6) if start_s else None
        part.local_clock = True
        if not start_s:
            part.notes.append(f"Its start, {quoted(f'{dive.date} {dive.time}')}, cannot be read.")
        part.name = f"dive {dive.number or len(parts) + 1}"
        part.segments = [NamedSegment(0.0, part.duration_s, part.name)] * (len(dives) > 1)
        parts.append(part)
    return parts[0] if len(parts) == 1 else join(parts, one_device=True)


def _starts_s(dives: list[_Dive], options: ReadOptions) -> list[float]:
    moments = [parse_moment(f"{dive.date} {dive.time}") for dive in dives]
    order = options.take("--unit", ["time", "date"]) or date_order(
        m.date for m in moments if m and m.date
    )
    if order not in ("dmy", "mdy"):
        raise ReadError("Either the day or the month may come first. Give --unit time=dmy or mdy.")
    return [(moment and moment.date and unix_time_s(moment, order)) or 0.0 for moment in moments]


def _recording(dive: _Dive, options: ReadOptions) -> Recording:
    """A row for each second, as Subsurface draws it: depth in straight lines, the rest in steps."""
    times_s, rows = np.unique(dive.times_s, return_index=True)
    seconds = np.arange(times_s[0], times_s[-1] + 0.5)
    columns = {}
    for name, own in dive.columns.items():
        values = np.array(own)[rows]
        known_s = times_s[~np.isnan(values)]
        values = values[~np.isnan(values)]
        if len(values):
            last = np.searchsorted(known_s, seconds, "right") - 1
            is_known = (last >= 0) & (seconds - known_s[last] <= _LONGEST_HELD_S)
            line = np.interp(seconds, known_s, values) if "depth" in name else values[last]
            columns[name] = np.where(is_known, line, nan)
    return read_timed(seconds, columns, options)
