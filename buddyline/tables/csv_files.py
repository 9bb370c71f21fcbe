"""Writes tables as CSV files that are safe to open in a spreadsheet."""

import json
import re
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self, TextIO

from buddyline.tables.rows import Row, tables

_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@\uff0d\uff1d\uff0b\uff20]")
"""Spreadsheets may trim the spaces before a sign, and take its full-width form for it."""
_SPLITS = re.compile(r'[",;\t\r\n]')
"""A spreadsheet may end a cell or a row at any of these, unless the text is in quotes."""


def cell(value: Any) -> Any:
    """A value as a CSV cell. Text that a spreadsheet would run gets a leading apostrophe."""
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list | dict):
        return json.dumps(value, separators=(",", ":"), ensure_ascii=False)
    return value


def uncell(value: Any) -> Any:
    """A cell as it was before `cell` gave it an apostrophe."""
    is_escaped = isinstance(value, str) and value.startswith("'") and _FORMULA.match(value, 1)
    return value[1:] if is_escaped else value


def csv_line(values: Iterable[Any], ending: str = "\n") -> str:
    """One row, for a file opened with `newline=""`. Every CSV row that holds text is made here.

    `csv.writer` leaves semicolons and tabs unquoted, and before Python 3.13 a carriage return
    too. What follows one of them would begin a cell of its own, and could be a formula.
    """
    return ",".join([repr(v) if type(v) is float else _field(v) for v in values]) + ending


def spreadsheet(rows: Iterable[Iterable[Any]]) -> str:
    """A whole file. Its byte order mark tells spreadsheets that it is UTF-8."""
    return "\ufeff" + "".join(csv_line(row, "\r\n") for row in rows)


def _field(value: Any) -> str:
    if value is None:
        return ""
    text = str(cell(value))
    return '"' + text.replace('"', '""') + '"' if _SPLITS.search(text) else text


class CsvTables:
    """One open file for every table in a folder, each with at least its header."""

    def __init__(self, folder: Path, extra_columns: tuple[str, ...] = ()) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._files = ExitStack()
        self._tables: dict[str, tuple[TextIO, list[str]]] = {}
        for name, table in tables().items():
            path = folder / f"{name}.csv"
            file = self._files.enter_context(path.open("w", newline="", encoding="utf-8"))
            columns = [*table.columns, *(c for c in extra_columns if c not in table.columns)]
            self._tables[name] = file, columns
            file.write(csv_line(columns))

    def write(self, table: str, row: Row) -> None:
        file, columns = self._tables[table]
        file.write(csv_line(map(row.get, columns)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()
