"""Reads a `start,end,label` file, which names the parts of a study's recordings."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import pairwise
from math import inf, isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import is_zipfile

from buddyline.readers.archives import zip_sizes
from buddyline.readers.cells import (
    CellTime,
    date_order,
    decimal_mark,
    parse_moment,
    parse_number,
    unix_time_s,
)
from buddyline.readers.clock import UNIX_YEARS_S, utc_offset_s
from buddyline.readers.errors import ReadError, quoted
from buddyline.readers.layout import is_comment, split_line
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import NamedSegment, Recording
from buddyline.readers.subjects import SUBJECT_HEADING, same_people, same_recordings
from buddyline.readers.text import text_lines
from buddyline.readers.workbooks import unpack_sheets

MAX_FILE_BYTES = 2**22
_DAY_S = 86_400
_UNITS_S = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0, "minutes": 60.0}
_UNIT = rf"[\W_]*(?P<unit>{'|'.join(_UNITS_S)})\W*"
_MAY_NAME_PEOPLE = re.compile(r"(id|[ck]ode|no|nr|number|initials|who)\W*", re.IGNORECASE)
_HEADINGS = {
    "start": rf"(start|beginn?|onset|from)(.?time)?{_UNIT}",
    "end": rf"(ende?|stop|to)(.?time)?{_UNIT}",
    "duration": rf"(duration|length|dauer){_UNIT}",
    "label": r"label|name|segment|task|condition|phase|trial.type|bedingung",
    "recording": r"(recording|record|file)(.?(name|id))?",
    "subject": SUBJECT_HEADING,
}
_OTHER = "other "
"""Begins the key of a column that has none of these headings."""


@dataclass(frozen=True)
class _Time:
    seconds: float
    since: str = "start"
    """The recording's `start`, local `midnight`, or 1970 in `utc` or in the `local` zone."""


@dataclass(frozen=True)
class _Entry:
    start: _Time
    end: _Time
    label: str
    recording: str = ""
    subject: str = ""
    others: tuple[tuple[str, str], ...] = ()
    """The headings and cells of columns that may or may not name people."""


@dataclass(frozen=True)
class SegmentList:
    """The rows of a segments file."""

    entries: tuple[_Entry, ...]
    zone: tzinfo | None
    subject_column: str = "subject"

    def check_subjects(self, recordings: Sequence[tuple[str, Path | None]]) -> None:
        """Refuse a file whose people have none of these recordings, each a stem and its path."""
        subjects = {entry.subject for entry in self.entries}
        if "" in subjects or any(same_people(subjects, *own) for own in recordings):
            return
        raise ReadError(
            f"The segments are those of the {self.subject_column} {_some(subjects)}, and no "
            f"recording is named after one: {_some({stem for stem, _ in recordings})}. Name each "
            "recording or its folder after its person, or add a column `recording`. A folder is "
            "one recording: for a study, give each of its files."
        )

    def apply(
        self, recording: Recording, folder_name: str = "", source: Path | None = None
    ) -> None:
        """Put its rows in place of the recording's own segments, cut to the recording's length."""
        duration_s = recording.duration_s
        recording.segments = []
        for entry in self._entries_of(recording, folder_name or recording.name, source):
            start_s = max(0.0, self._elapsed_s(entry.start, recording))
            end_s = min(duration_s, self._elapsed_s(entry.end, recording))
            if start_s < end_s:
                recording.segments.append(NamedSegment(start_s, end_s, entry.label))
            else:
                recording.notes.append(f"The segment {quoted(entry.label)} lies outside it.")

    def _entries_of(self, recording: Recording, name: str, source: Path | None) -> list[_Entry]:
        recordings = same_recordings({e.recording for e in self.entries} - {""}, name, source)
        subjects = same_people({e.subject for e in self.entries} - {""}, recording.name, source)
        if len(subjects) > 1:
            raise ReadError(
                f"{recording.name} may have the segments of {_some(subjects)}. "
                "Say which in a column `recording`."
            )
        own = [e for e in self.entries if e.recording in {"", *recordings}]
        own = [e for e in own if e.subject in {"", *subjects}]
        if not any(e.recording or e.subject for e in self.entries):
            own = _by_other_column(own, recording, source)
        if subjects - {recording.name}:
            recording.notes.append(f"Its segments are those of {_some(subjects)}.")
        if not own:
            recording.notes.append("No row of the segments file names it, so it has no segments.")
        elif _overlap(own):
            recording.notes.append(
                "Some of its segments have one label and overlap. If they are of several "
                "recordings, say which in a column `recording`."
            )
        return own

    def _elapsed_s(self, time: _Time, recording: Recording) -> float:
        if time.since == "start":
            return time.seconds
        if recording.start_us is None:
            raise ReadError(
                f"{recording.name} does not say when it began. "
                "Give its segments in seconds from the first sample."
            )
        if self.zone is None and (time.since != "utc") != recording.local_clock:
            raise ReadError(
                f"Of {recording.name} and its segments, only one has times in UTC. "
                "Give the other's zone, as in --timezone Europe/Oslo."
            )
        began_s = recording.start_us / 1e6
        local_s = time.seconds
        if time.since == "midnight":  # On the day that puts it nearest to the recording's middle.
            middle_s = began_s + recording.duration_s / 2
            middle_s += utc_offset_s(middle_s, self.zone)
            local_s += round((middle_s - local_s) / _DAY_S) * _DAY_S
        return local_s - (0 if time.since == "utc" else utc_offset_s(local_s, self.zone)) - began_s


def _by_other_column(
    entries: list[_Entry], recording: Recording, source: Path | None
) -> list[_Entry]:
    """Only the recording's own rows, if a column such as `ID` names it and does not count rows."""
    for heading, _ in entries[0].others:
        cells = [dict(entry.others).get(heading, "") for entry in entries]
        counts_rows = all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)
        people = same_people(set(cells) - {""}, recording.name, source)
        if len(people) == 1 and not counts_rows:
            recording.notes.append(f"Its segments are those of the {heading} {_some(people)}.")
            return [entry for entry, cell in zip(entries, cells, strict=True) if cell in people]
        if len(set(cells)) > 1:
            recording.notes.append(
                f"It has the segments of every {quoted(heading)}. If that column names people, "
                "call it `subject`."
            )
    return entries


def read_segments(path: Path, options: ReadOptions) -> SegmentList:
    """Times are seconds from the first sample, Unix times, dates or times of day."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ReadError(f"It is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB.")
        return _segment_list(*_rows(_lines(path)), options)
    except ReadError as error:
        raise ReadError(f"{path}: {error}") from error
    except OSError as error:
        raise ReadError(f"{path}: {error.strerror or error}.") from error


def _lines(path: Path) -> list[str]:
    """Of a workbook, those of its first sheet."""
    if not (is_zipfile(path) and "xl/workbook.xml" in zip_sizes(path)):
        return list(text_lines(path))
    with TemporaryDirectory(prefix="buddyline-") as scratch:
        sheets = unpack_sheets(path, Path(scratch))
        return list(text_lines(sheets[0])) if sheets else []


def segments_in(cells: Sequence[Sequence[str]], options: ReadOptions) -> SegmentList:
    """As `read_segments`, from a table in memory whose first row is the header."""
    if not is_header(cells[0]):
        raise ReadError("It needs the columns start, end and label.")
    rows = {number: [cell.strip() for cell in row] for number, row in enumerate(cells[1:], 1)}
    return _segment_list(cells[0], rows, options)


def _segment_list(
    header: Sequence[str], lines: dict[int, list[str]], options: ReadOptions
) -> SegmentList:
    headings = list(map(_heading, header))
    rows = {n: dict(zip(headings, row, strict=False)) for n, row in lines.items() if any(row)}
    entries = _entries(rows, dict(zip(headings, map(_unit_s, header), strict=True)), options)
    # `ID` or `Code` may number the rows or name the people. Only people's tasks overlap.
    others = dict.fromkeys(key for row in rows.values() for key in row if key.startswith(_OTHER))
    if not any(e.recording or e.subject for e in entries) and _overlap(entries):
        for key in others:
            pairs = zip(entries, rows.values(), strict=True)
            named = tuple(replace(entry, subject=row.get(key, "")) for entry, row in pairs)
            if all(entry.subject for entry in named) and not _overlap(named):
                return SegmentList(named, options.timezone, key.removeprefix(_OTHER))
    if any(entry.subject for entry in entries):
        for number, entry in zip(rows, entries, strict=True):
            if not (entry.subject or entry.recording):
                raise ReadError(f"Line {number} names no subject, while other lines do. Add one.")
    return SegmentList(entries, options.timezone)


def _overlap(entries: Iterable[_Entry]) -> bool:
    """Whether one subject has the same label twice at once."""
    spans_s = defaultdict(list)
    for entry in entries:
        key = entry.subject, entry.label, entry.start.since
        spans_s[key].append((entry.start.seconds, entry.end.seconds))
    return any(b[0] < a[1] for own in spans_s.values() for a, b in pairwise(sorted(own)))


def _some(names: Collection[str]) -> str:
    return ", ".join(map(quoted, sorted(names)[:5])) + " and others" * (len(names) > 5)


def _heading(cell: str) -> str:
    cell = cell.strip()
    known = (name for name, forms in _HEADINGS.items() if re.fullmatch(forms, cell.lower()))
    return next(known, _OTHER + cell)


def _unit_s(cell: str) -> float:
    """Of the numbers under a heading such as `start (min)`."""
    found = re.fullmatch(_HEADINGS.get(_heading(cell), ""), cell.strip().lower())
    return _UNITS_S[found.groupdict().get("unit", "") if found else ""]


def is_header(cells: Sequence[str]) -> bool:
    """Whether they head a table of segments."""
    headings = set(map(_heading, cells))
    return "start" in headings and not headings.isdisjoint(("end", "duration"))


def _rows(lines: list[str]) -> tuple[list[str], dict[int, list[str]]]:
    """The header, and the cells under it by line number."""
    for index, line in enumerate(lines[:50]):
        for separator in ",;\t|":
            if is_header(header := split_line(line, separator)):
                rows = dict(_records(lines, index + 1, separator))
                for number, row in rows.items():
                    if any(row[len(header) :]):
                        raise ReadError(f"Line {number} has more cells than the header.")
                return header, rows
    raise ReadError("It needs the header start,end,label.")


def _records(lines: list[str], index: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row from `index` on, with its line number. A quoted cell may run over several lines."""
    while index < len(lines):
        cells = split_line(lines[index], separator)
        length = 1
        if not is_comment(lines[index]):
            rest = (f"{lines[i].rstrip(' ')}\n" for i in range(index, len(lines)))
            reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
            with suppress(csv.Error):  # A quote that is not closed properly spoils no other line.
                whole = next(reader)
                if reader.line_num > 1:
                    cells = whole
                    length = reader.line_num
            yield index + 1, [cell.strip() for cell in cells]
        index += length


def _entries(
    rows: dict[int, dict[str, str]], units_s: dict[str, float], options: ReadOptions
) -> tuple[_Entry, ...]:
    cells = [row.get(key, "") for row in rows.values() for key in ("start", "end", "duration")]
    moments = map(parse_moment, cells)
    decimal = decimal_mark(cells)
    order: str | None = options.units.get("time")
    if order not in ("dmy", "mdy"):
        order = date_order(moment.date for moment in moments if moment and moment.date)
    if order is None:
        raise ReadError("In its dates, the day or the month may come first. Write 2024-12-31.")
    entries: list[_Entry] = []
    counts: Counter[str] = Counter()
    for number, row in rows.items():
        start = _parse_time(row.get("start", ""), units_s["start"], order, decimal, number)
        end = _Time(inf)
        if row.get("end"):
            end = _parse_time(row["end"], units_s["end"], order, decimal, number)
        elif row.get("duration"):
            length = _parse_time(row["duration"], units_s["duration"], order, decimal, number)
            end = replace(start, seconds=start.seconds + length.seconds)
        if start.since == end.since != "midnight" and end.seconds <= start.seconds:
            raise ReadError(f"On line {number}, the segment does not end after its start.")
        recording = row.get("recording", "")
        subject = "" if recording else row.get("subject", "")
        counts[subject] += 1
        label = row.get("label") or f"segment {counts[subject]}"
        others = {key.removeprefix(_OTHER): cell for key, cell in row.items()}
        unsure = tuple(pair for pair in others.items() if _MAY_NAME_PEOPLE.fullmatch(pair[0]))
        entries.append(_Entry(start, end, label, recording, subject, unsure))
    if not entries:
        raise ReadError("It lists no segments.")
    return tuple(entries)


def _parse_time(cell: str, unit_s: float, order: str, decimal: str, line: int) -> _Time:
    if moment := parse_moment(cell):
        if (seconds := unix_time_s(moment, order)) is not None and -2e9 < seconds < 7e9:
            return _Time(seconds, _origin(moment))
    elif (number := parse_number(cell, decimal)) is not None and isfinite(number):
        for seconds in (number, number / 1e3):
            if UNIX_YEARS_S[0] < seconds < UNIX_YEARS_S[1]:
                return _Time(seconds, "utc")
        return _Time(number * unit_s)
    raise ReadError(
        f"Line {line} has {quoted(cell)} in place of a time. Give seconds from the first sample, "
        "or a date and time such as 2024-12-31 14:30:00."
    )


def _origin(moment: CellTime) -> str:
    if moment.date:
        return "local" if moment.zone_s is None else "utc"
    return "midnight" if moment.period_s == _DAY_S else "start"
