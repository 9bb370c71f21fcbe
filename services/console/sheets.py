"""The lists that go to and come from spreadsheets."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any

from fastapi import Response

from buddyline.errors import BuddylineError
from buddyline.stage.limits import LIMITS, check_limits
from buddyline.store.records import WearerRecord
from buddyline.tables.csv_files import cell, csv_line

CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}
_COLUMNS = ("id", "name", "team", "profile", "placement", "age_years")


def download(name: str, rows: Iterable[Sequence[object]]) -> Response:
    """CSV in which text stays text. The byte order mark tells spreadsheets that it is UTF-8."""
    text = "".join(csv_line(row, "\r\n") for row in rows)
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(text.encode("utf-8-sig"), headers=headers, media_type="text/csv")


def wearer_rows(wearers: Sequence[WearerRecord]) -> Iterator[Sequence[object]]:
    """A header and a row for each, with a column for each limit that anybody has."""
    limits = [name for name in LIMITS if any(name in wearer.limits for wearer in wearers)]
    yield [*_COLUMNS, *limits]
    for wearer in wearers:
        yield [*(getattr(wearer, c) for c in _COLUMNS), *(wearer.limits.get(n, "") for n in limits)]


def read_wearers(text: str, known: Mapping[str, WearerRecord]) -> list[WearerRecord]:
    """Each line's wearer as they are to be. An empty cell leaves its field as it is."""
    text = text.removeprefix("\ufeff")
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
    wearers: dict[str, WearerRecord] = {}
    try:
        header = [name.strip().lower() for name in next(reader, [])]
        header = ["age_years" if name == "age" else name for name in header]
        _check_header(header)
        for cells in reader:
            if any(text.strip() for text in cells[len(header) :]):
                raise BuddylineError("It has more cells than the header. Put such text in quotes.")
            pairs = zip(header, map(str.strip, cells), strict=False)
            if row := {name: text for name, text in pairs if text}:
                wearer = _wearer(row, known)
                if wearers.setdefault(wearer.id, wearer) is not wearer:
                    raise BuddylineError(f"The id {wearer.id} is there twice.")
    except (BuddylineError, csv.Error) as error:
        cause = str(error).rstrip(".")
        raise BuddylineError(
            f"Line {reader.line_num or 1}: {cause}. Nothing was changed."
        ) from None
    return list(wearers.values())


def _check_header(header: list[str]) -> None:
    if "id" not in header or len(set(header)) < len(header):
        raise BuddylineError("The header needs the column id, and no column twice.")
    for name in header:
        if name not in (*_COLUMNS, *LIMITS):
            columns = ", ".join(_COLUMNS)
            raise BuddylineError(f"No column is called {name!r}. Use {columns}, or a limit's name.")


def _wearer(row: dict[str, str], known: Mapping[str, WearerRecord]) -> WearerRecord:
    wearer_id = row.pop("id", "")
    wearer = deepcopy(known.get(wearer_id)) or WearerRecord(wearer_id)
    if wearer.erased:
        raise BuddylineError(f"The wearer {wearer_id} was erased, and the id cannot be used again.")
    for name, text in row.items():
        if name in LIMITS:
            wearer.limits[name] = _number(name, text)
        elif name == "age_years":
            wearer.age_years = _number(name, text)
        else:  # Undo the apostrophe that a download puts before a formula.
            setattr(wearer, name, text[1:] if cell(text[1:]) == text else text)
    wearer.check()
    check_limits(wearer.limits)
    return wearer


def _number(name: str, text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise BuddylineError(f"{name} must be a number, not {text!r}.") from None
