"""Writes tables as CSV files that are safe to open in a spreadsheet."""

import csv
import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from buddyline.tables.rows import Row, tables

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def cell(value: Any) -> Any:
    """A value as a CSV cell. Text that a spreadsheet would run gets a leading apostrophe."""
    if type(value) is float:
        return value
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list | dict):
        return json.dumps(value, separators=(",", ":"), ensure_ascii=False)
    return value


class CsvTables:
    """One open file for every table in a folder, each with at least its header."""

    def __init__(self, folder: Path, extra_columns: tuple[str, ...] = ()) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._files = ExitStack()
        self._writers: dict[str, tuple[Any, list[str]]] = {}
        for name, table in tables().items():
            path = folder / f"{name}.csv"
            file = self._files.enter_context(path.open("w", newline="", encoding="utf-8"))
            columns = [*table.columns, *(c for c in extra_columns if c not in table.columns)]
            self._writers[name] = csv.writer(file, lineterminator="\n"), columns
            self._writers[name][0].writerow(columns)

    def write(self, table: str, row: Row) -> None:
        writer, columns = self._writers[table]
        writer.writerow([cell(row[column]) if column in row else "" for column in columns])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._files.close()
