"""A crew as a table: which columns it has, and what each line makes of a wearer."""

import re
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass

from buddyline.errors import BuddylineError
from buddyline.risk_limits import LIMITS
from buddyline.store.records import DETAILS, HEAT_DETAILS, WearerRecord, refuse_twin
from buddyline.tables.csv_files import cell

from .sheet_files import Line, read_table

_COLUMNS = ("id", *DETAILS, *HEAT_DETAILS)
_ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


def _plain(heading: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", heading.casefold()))


_HEADINGS = {
    **{name: name for name in (*_COLUMNS, *LIMITS)},
    **{_plain(limit.meaning): name for name, limit in LIMITS.items()},
    "wearer_id": "id",
    "full_name": "name",
    "worn_at": "placement",
    "age": "age_years",
    "acclimatized": "acclimatised",
}
"""The column that each heading means. The page's own words are among them."""


@dataclass
class CrewList:
    wearers: list[WearerRecord]
    """As they are to be."""
    code_page: str | None
    notes: list[str]


def wearer_rows(wearers: Sequence[WearerRecord]) -> Iterator[Sequence[object]]:
    """A header and a row for each, with a column for each limit or heat detail that anybody has."""
    limits = [name for name in LIMITS if any(name in wearer.limits for wearer in wearers)]
    heat = [n for n, usual in HEAT_DETAILS.items() if any(w.details[n] != usual for w in wearers)]
    columns = [*DETAILS, *heat, *limits]
    yield ["id", *columns]
    for wearer in wearers:
        own = wearer.details | wearer.limits
        yield [wearer.id, *(own.get(name, "") for name in columns)]


def read_crew(
    content: bytes | str,
    known: Mapping[str, WearerRecord],
    *,
    code_page: str | None = None,
    skip_unknown_columns: bool = False,
) -> CrewList:
    """An empty cell leaves its field as it is. One wrong line refuses the whole list."""
    table = read_table(content, _header_score, code_page)
    (number, header), *lines = table.lines or [(1, [])]
    header = _trimmed(header)
    wearers: dict[str, WearerRecord] = {}
    ids = {wearer_id.casefold(): wearer_id for wearer_id in known}
    try:
        columns = _columns(header)
        for heading in _unknown_headings(header, lines):
            if not skip_unknown_columns:
                raise BuddylineError(
                    f"No column is called {heading!r}. Use {', '.join(_COLUMNS)} or a limit."
                )
            table.notes.append(f"The column {heading!r} is not known, and is left out.")
        for line in lines:
            number, cells = line
            if _trimmed(cells) != header and (row := _row(header, columns, cells)):
                wearer = _wearer(row, known)
                if wearer.id in wearers:
                    raise BuddylineError(f"The id {wearer.id} is there twice.")
                if wearer.id not in known:
                    refuse_twin(
                        "wearer", wearer.id, [ids.setdefault(wearer.id.casefold(), wearer.id)]
                    )
                wearers[wearer.id] = wearer
    except BuddylineError as error:
        raise BuddylineError(f"Line {number}: {error} Nothing was changed.") from None
    return CrewList(list(wearers.values()), table.code_page, table.notes)


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells that a spreadsheet leaves at the end."""
    return cells[: max((count for count, text in enumerate(cells, 1) if text), default=0)]


def _header_score(cells: list[str]) -> int:
    columns = {_HEADINGS.get(_plain(text)) for text in cells} - {None}
    return len(columns) if "id" in columns else 0


def _columns(header: list[str]) -> list[str | None]:
    columns = [_HEADINGS.get(_plain(heading)) for heading in header]
    if "id" not in columns:
        raise BuddylineError("The header needs the column id.")
    for name in filter(None, columns):
        if columns.count(name) > 1:
            raise BuddylineError(f"The header has the column {name} twice.")
    return columns


def _unknown_headings(header: list[str], lines: list[Line]) -> list[str]:
    """Only of columns that hold something. An empty one loses nothing by being left out."""
    filled = {index for _, cells in lines for index, text in enumerate(cells) if text}
    return [
        heading or f"(number {index + 1})"
        for index, heading in enumerate(header)
        if index in filled and _plain(heading) not in _HEADINGS
    ]


def _row(header: list[str], columns: list[str | None], cells: list[str]) -> dict[str, str]:
    if any(cells[len(header) :]):
        raise BuddylineError(
            "It has more cells than the header. Name that column, or put such text in quotes."
        )
    return {name: text for name, text in zip(columns, cells, strict=False) if name and text}


def _wearer(row: dict[str, str], known: Mapping[str, WearerRecord]) -> WearerRecord:
    if not (wearer_id := row.pop("id", "")):
        raise BuddylineError("It has no id.")
    wearer = deepcopy(known.get(wearer_id)) or WearerRecord(wearer_id)
    if wearer.erased:
        raise BuddylineError(f"The wearer {wearer_id} was erased, and the id cannot be used again.")
    for name, text in row.items():
        if name in LIMITS:
            wearer.limits[name] = _number(name, text, LIMITS[name].highest)
        elif name == "age_years":
            wearer.age_years = _number(name, text)
        elif name == "acclimatised":
            if text.casefold() not in _ANSWERS:
                raise BuddylineError(f"acclimatised must be yes or no, not {text!r}.")
            wearer.acclimatised = _ANSWERS[text.casefold()]
        elif name == "clothing":
            wearer.clothing = _plain(text)
        elif name in ("profile", "placement"):
            setattr(wearer, name, text.casefold())
        else:
            text = re.sub(r"[\s\x00-\x1f]+", " ", text).strip()
            # Undo the apostrophe that a download puts before a formula.
            setattr(wearer, name, text[1:] if cell(text[1:]) == text else text)
    wearer.check()
    return wearer


def _number(name: str, text: str, highest: float = 0) -> float:
    if re.fullmatch(r"[1-9]\d?[.,]\d{3}", text) and int(re.sub("[.,]", "", text)) <= highest:
        raise BuddylineError(f"{name} is {text}, which reads two ways. Leave out the separator.")
    try:
        return float(re.sub(r"(?<=\d)\s(?=\d{3}\b)", "", text).replace(",", "."))
    except ValueError:
        raise BuddylineError(f"{name} must be a number, not {text!r}.") from None
