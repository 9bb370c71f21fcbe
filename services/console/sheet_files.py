"""Finds the table in a file that a spreadsheet saved: xlsx, or text with any usual separator."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import openpyxl

from buddyline.errors import BuddylineError

from .code_pages import decode

HEADER_WITHIN_LINES = 100
MOST_ROWS = 20_000
MOST_COLUMNS = 64
MOST_UNPACKED_BYTES = 20 * 2**20
"""A workbook is read in the process that serves the live view, so it must stay small."""

_SEPARATORS = ",;\t|"
_ZIP = b"PK\x03\x04"
_OLD_OR_LOCKED_WORKBOOK = b"\xd0\xcf\x11\xe0"
_UNREADABLE = "This file cannot be read. Save it as xlsx, without a password, or as CSV."

Line = tuple[int, list[str]]
"""A line's number, as the user's program shows it, and its cells."""
HeaderScore = Callable[[list[str]], int]
"""How much a line looks like the header. 0 means that it is not."""


@dataclass
class SheetLines:
    lines: list[Line]
    """From the header on, or all of them if none looks like one."""
    code_page: str | None = None
    notes: list[str] = field(default_factory=list)


def read_table(
    content: bytes | str, score: HeaderScore, code_page: str | None = None
) -> SheetLines:
    if isinstance(content, str):
        return SheetLines(list(_text_lines(content, score)))
    if content.startswith(_ZIP):
        return _workbook_table(content, score)
    if content.startswith(_OLD_OR_LOCKED_WORKBOOK):
        raise BuddylineError(_UNREADABLE)
    text, code_page = decode(content, code_page)
    return SheetLines(list(_text_lines(text, score)), code_page)


def _text_lines(text: str, score: HeaderScore) -> Iterator[Line]:
    """Each line is tried alone as the header, because a title may hold any quote or separator."""
    lines = io.StringIO(text.lstrip("\ufeff"), newline="").readlines() or [""]

    def fit(place: tuple[int, str]) -> int:
        line = lines[place[0]][: csv.field_size_limit()]
        return score(next(csv.reader([line], delimiter=place[1], skipinitialspace=True), []))

    first_lines = range(min(len(lines), HEADER_WITHIN_LINES))
    start, separator = max(((n, own) for n in first_lines for own in _SEPARATORS), key=fit)
    reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True, strict=True)
    number = start + 1
    try:
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = start + reader.line_num + 1
    except csv.Error:
        raise BuddylineError(
            f"Line {number}: A quotation mark is out of place, or is never closed."
        ) from None


def _workbook_table(data: bytes, score: HeaderScore) -> SheetLines:
    try:
        sheets = _visible_sheets(data)
    except BuddylineError:
        raise
    except Exception as error:  # openpyxl has no one error for a damaged file.
        raise BuddylineError(_UNREADABLE) from error
    tables = {}
    for name, lines in sheets.items():
        scores = [score(cells) for _, cells in lines[:HEADER_WITHIN_LINES]]
        if any(scores):
            tables[name] = lines[scores.index(max(scores)) :]
    if not tables:
        return SheetLines([])
    first, *others = tables
    notes = [f"Only the sheet {first!r} is read, and not {name!r}." for name in others]
    return SheetLines(tables[first], notes=notes)


def _visible_sheets(data: bytes) -> dict[str, list[Line]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise BuddylineError("This workbook is too large. Save the crew's sheet on its own.")
    with (
        warnings.catch_warnings(action="ignore"),  # They are about styles and drop-down lists.
        closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book,
    ):
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        return {sheet.title: list(_sheet_lines(sheet)) for sheet in sheets}


def _sheet_lines(sheet: Any) -> Iterator[Line]:
    rows = sheet.iter_rows(min_row=1, max_row=MOST_ROWS + 1, min_col=1, max_col=MOST_COLUMNS)
    for number, row in enumerate(rows, 1):
        if any(cell.value is not None for cell in row):
            if number > MOST_ROWS:
                raise BuddylineError(f"A sheet may have {MOST_ROWS:,} rows at most.")
            yield number, list(map(_shown, row))


def _shown(cell: Any) -> str:
    """As the spreadsheet shows it: the id 007 is stored as the number 7, with the format 000."""
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    digits = len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 0
    return f"{value:.15g}".zfill(digits)
