"""Works out from a table's first lines how it is laid out."""

import csv
import re
from dataclasses import dataclass
from itertools import pairwise

from buddyline.readers.cells import EMPTY, decimal_mark, parse_moment, parse_number, tidy
from buddyline.readers.errors import NotARecording
from buddyline.readers.names import is_unit, recognise

WHITESPACE = " "
ONE_COLUMN = "\x1f"
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_MOST_TITLE_LINES = 20
_COMMENT = re.compile(r"^\s*(#(?!n/a|nv\b|[a-z/0]+!)|//|%|```)\s*", re.IGNORECASE)
"""A spreadsheet's errors, such as `#DIV/0!`, are empty cells."""


@dataclass(frozen=True)
class Layout:
    separator: str
    decimal: str
    names: list[str]
    """Empty for a table without a header."""
    units: list[str]
    """From a row of units under the names, if there is one."""
    skip_lines: int
    """The lines before the first row of values."""
    rows: list[list[str]]
    """The first rows of values."""

    @property
    def width(self) -> int:
        """The number of columns, not counting empty ones at the end."""
        return _width(self.names) or _usual_width(self.rows)

    def cells(self, column: int) -> list[str]:
        """A column's first cells that are not empty."""
        found = (row[column] for row in self.rows if column < len(row))
        return [cell for cell in found if tidy(cell) not in EMPTY]

    def decimal_of(self, column: int) -> str:
        """Nothing for a column of small fractions, in which no mark can part thousands."""
        numbers = [parse_number(cell, self.decimal) or 0.0 for cell in self.cells(column)]
        is_small = all(abs(n) < 100 for n in numbers) and any(n % 1 for n in numbers)
        return "" if is_small else self.decimal


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line. A stray quote spoils no other line."""
    if '"' in line:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
        # A spreadsheet that did not split a file saves each line as one quoted cell.
        is_whole = len(cells) == 1 and separator in cells[0]
        return cells[0].split(separator) if is_whole else cells
    return line.split() if separator == WHITESPACE else line.split(separator)


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def find_layout(lines: list[str]) -> Layout:
    """Find the separator, the header under any title rows, and the decimal mark."""
    body = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    if not body:
        raise NotARecording("It holds no rows of numbers." if any(lines) else "It is empty.")
    late = body[len(body) // 2 :][-40:]
    best = max((*_SEPARATORS, ONE_COLUMN), key=lambda separator: _fit(late, separator))
    # A list in a cell has a separator of its own, which the header lacks.
    named = (s for s in (best, ";", ",") if _fit(late, s) > 0 and _parts_names(lines, s))
    layout = _lay_out(lines, next(named, best))
    if layout.separator == "," and _is_one_column(layout):
        return _lay_out(lines, ONE_COLUMN)
    return layout


def _parts_names(lines: list[str], separator: str) -> bool:
    rows = (split_line(line, separator)[:64] for line in lines[:_MOST_TITLE_LINES])
    return any(sum(recognise(cell) is not None for cell in row) > 1 for row in rows)


def _is_text(cell: str) -> bool:
    return parse_number(cell) is None and parse_moment(cell) is None


def _is_full(row: list[str], width: int) -> bool:
    """Whether it could name the columns, unlike a title or `sep=,`."""
    return _width(row) >= width > 1


def _is_unit_row(row: list[str]) -> bool:
    """Whether it holds units, as in `ms,mV`, though `ms` could also name a column."""
    names = [cell for cell in row[:256] if recognise(cell)]
    return any(map(is_unit, row[:256])) and all(map(is_unit, names))


def _width(row: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)


def _usual_width(rows: list[list[str]]) -> int:
    widths = sorted(map(_width, rows))
    return widths[len(widths) * 9 // 10] if widths else 0


def _fit(lines: list[str], separator: str) -> float:
    """The share of cells that hold values, if the separator splits most of the lines."""
    rows = [split_line(line, separator) for line in lines]
    if separator != ONE_COLUMN and 2 * sum(len(row) > 1 for row in rows) < len(rows):
        return -1.0
    cells = [cell for row in rows for cell in row[:64]]
    return sum(not _is_text(cell) for cell in cells) / max(len(cells), 1)


def _is_one_column(layout: Layout) -> bool:
    """Whether the commas of lines such as `812,5` are decimal marks."""
    if not all(len(row) <= 2 and "." not in "".join(row) for row in layout.rows):
        return False
    if layout.names:
        return len(layout.names) == 1
    if not all(row[-1].strip(" -").isdigit() for row in layout.rows[:-1]):
        return False
    firsts = [parse_number(row[0]) or 0.0 for row in layout.rows]
    # Times never go back. Those of packets repeat, but are far larger than any value.
    steps = [b - a for a, b in pairwise(firsts)]
    return not all(step > 0 or (step == 0 and firsts[0] > 1e8) for step in steps)


def _lay_out(lines: list[str], separator: str) -> Layout:
    rows = {
        number: cells
        for number, line in enumerate(lines)
        if _width(cells := split_line(_COMMENT.sub("", line), separator))
    }
    values = _value_rows({n: row for n, row in rows.items() if not is_comment(lines[n])})
    numbers = list(rows)
    runs = (n for i, n in enumerate(numbers) if values.issuperset(numbers[i : i + 3]))
    start = next(runs, min(values, default=None))
    if start is None:
        raise NotARecording("It holds no rows of numbers.")
    width = _usual_width([rows[number] for number in values])
    above = [n for n in reversed(numbers) if n < start and n not in values]
    if len(above) > 1 and _is_unit_row(rows[above[0]]) and _is_full(rows[above[1]], width):
        del above[0]
    known = {n: sum(recognise(cell) is not None for cell in rows[n][:256]) for n in above}
    headers = [n for n in above if known[n] > (width == 1 and _width(rows[n]) > 1)]
    headers = headers or [n for n in above[:1] if _is_full(rows[n], width)]
    header = max(headers, key=known.__getitem__, default=-1)
    first = min(number for number in values if number > header)
    under = [rows[n] for n in numbers if header < n < first and not is_comment(lines[n])]
    body = [rows[number] for number in sorted(values) if number >= first]
    return Layout(
        separator,
        decimal_mark(cell for row in body for cell in row[:64]),
        [cell.strip() for cell in rows.get(header, [])],
        [cell.strip() for cell in under[0]] if under and headers else [],
        first,
        body,
    )


def _value_rows(rows: dict[int, list[str]]) -> set[int]:
    """The rows that have a value, and text only in columns where later rows have it too."""
    texts = {n: {i for i, cell in enumerate(row[:64]) if _is_text(cell)} for n, row in rows.items()}
    filled = [
        number
        for number, row in rows.items()
        if sum(tidy(cell) not in EMPTY for cell in row[:64]) > len(texts[number])
    ]
    late = filled[len(filled) // 2 :]
    worded = {i for i in range(64) if 2 * sum(i in texts[n] for n in late) > len(late)}
    numeric = {0} - worded  # Sparse remarks may stand in any column but a first one of values.
    return {n for n in filled if not texts[n] & numeric and len(texts[n] - worded) <= 1}
