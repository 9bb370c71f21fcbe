"""Numbers, dates and clock times as people and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import lru_cache
from math import nan
from typing import NamedTuple

EMPTY = frozenset(
    {"", "-", "--", ".", "?", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing"}
    | {"#n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "\\n", "<na>", "nat", "\u2014"}
    | {"inf", "+inf", "-inf", "infinity", "-infinity"}
)
"""Spellings of a cell without a value, in lower case."""

LARGEST = 1e30
"""A number past this marks a missing value, and would overflow."""

_PLAIN = str.maketrans("\u2212\u2013\u2019", "--'", "\ufeff\u200b")
_NOISE = str.maketrans("", "", "\x1a\0")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MOMENT = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ][a-z]{3,9}[- ]\d{2,4}"
    r"|[a-z]{3,9} \d\d?,? \d{4})(?:,? +|t|_))?"
    r"(?P<first>\d{1,4}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_TIME_FIRST = re.compile(r"(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?),? +(.{6,20})", re.ASCII)
"""Oximeters write `11:55:00PM Mar 14, 2025`."""


class CellTime(NamedTuple):
    """A date with a time, or a clock time alone."""

    date: str
    clock_s: float
    """Since midnight."""
    zone_s: int | None
    """Ahead of UTC, if stated."""
    period_s: int
    """After which a clock without a date starts again: a day, or an hour for `59:59.9`."""


def tidy(cell: str) -> str:
    """A cell in lower case, without padding, quotes and typographic marks."""
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    return cell.translate(_NOISE).strip().lstrip("=").strip("\"' ").lower()


def parse_number(cell: str, decimal: str = "") -> float | None:
    """The value of a cell: NaN if it is empty, and `None` if it is text.

    `decimal` is the file's decimal mark. It settles `1,234`; without it either mark is one.
    """
    text = tidy(cell)
    if text in EMPTY:
        return nan
    text = text.removesuffix("%").rstrip()
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped[1]
        if grouped[2] or mark in " '" or text.count(mark) > 1 or decimal not in ("", mark):
            text = text.replace(mark, "")
    if len(text) > 64 or not _NUMBER.fullmatch(text):
        return None
    value = float(text.replace(",", "."))
    return value if abs(value) <= LARGEST else nan


def decimal_mark(cells: Iterable[str]) -> str:
    """The decimal mark that these cells use, or nothing if they show neither or both."""
    votes = {".": 0, ",": 0}
    doubtful = ""
    has_hundreds = False
    for text in map(tidy, cells):
        if grouped := _GROUPED.fullmatch(text):
            if grouped[2]:
                votes[grouped[2]] += 1
            elif grouped[1] in votes:
                doubtful = grouped[1]
        elif len(text) <= 64 and _NUMBER.fullmatch(text):
            has_hundreds |= len(text) == 3 and text.isdigit()
            for mark in votes:
                votes[mark] += mark in text
    if any(votes.values()):
        return "" if all(votes.values()) else max(votes, key=votes.__getitem__)
    if doubtful and has_hundreds:  # 998 beside 1,002: the mark parts thousands.
        return "." if doubtful == "," else ","
    return doubtful


def parse_moment(cell: str) -> CellTime | None:
    """The parts of a date with a time, or of a clock time."""
    text = tidy(cell).strip("[]")
    found = _MOMENT.fullmatch(text)
    if not found and (turned := _TIME_FIRST.fullmatch(text)):
        found = _MOMENT.fullmatch(f"{turned[2]} {turned[1]}")
    if not found:
        return None
    parts = [int(part) for part in found.group("first", "second", "third") if part]
    is_short = len(parts) == 2 and not found["date"] and not found["half"]
    hours, minutes, seconds = [0, *parts] if is_short else [*parts, 0][:3]
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"] == "pm")
    zone_s = None
    if zone := found["zone"]:
        digits = zone[1:].replace(":", "") if zone[0] in "+-" else "00"
        zone_s = (int(digits[:2]) * 3600 + int(digits[2:] or 0) * 60) * (-1 if "-" in zone else 1)
    clock_s = hours * 3600 + minutes * 60 + seconds + float(f"0.{found['fraction'] or 0}")
    return CellTime(found["date"] or "", clock_s, zone_s, 3600 if is_short else 86_400)


@lru_cache(maxsize=64)
def midnight_s(date: str, order: str) -> float | None:
    """Unix time at which a date begins. `order`, dmy or mdy, settles `01/02/2024`."""
    parts = re.findall(r"\d+|[a-z]+", date)
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[0].isalpha() or (order == "mdy" and parts[1].isdigit()):
        month, day, year = parts
    else:
        day, month, year = parts
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        full_year = int(year) + 2000 * (len(year) == 2)
        return datetime(full_year, number, int(day), tzinfo=UTC).timestamp()
    except ValueError:
        return None


def unix_time_s(moment: CellTime, order: str = "dmy") -> float | None:
    """Seconds since 1970, as if in UTC where no zone is stated. Without a date, since midnight."""
    day_s = midnight_s(moment.date, order) if moment.date else 0.0
    return None if day_s is None else day_s + moment.clock_s - (moment.zone_s or 0)


def date_order(dates: Iterable[str]) -> str | None:
    """Whether these dates put the day or the month first. `None` if nothing tells."""
    distinct = set(dates)
    for order in ("dmy", "mdy"):
        other = "mdy" if order == "dmy" else "dmy"
        if all(midnight_s(date, order) == midnight_s(date, other) for date in distinct):
            return order
        if any(midnight_s(d, other) is None and midnight_s(d, order) is not None for d in distinct):
            return order
    if all("." in date for date in distinct):
        return "dmy"
    spans_s = {}
    for order in ("dmy", "mdy"):
        days_s = [midnight_s(date, order) or 0.0 for date in distinct]
        spans_s[order] = max(days_s) - min(days_s)
    return None if spans_s["dmy"] == spans_s["mdy"] else min(spans_s, key=spans_s.__getitem__)
