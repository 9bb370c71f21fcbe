"""Columns that are not read can still show that a table is not what it was taken for."""

import re
from collections.abc import Iterator
from pathlib import Path

from buddyline.readers.cells import EMPTY, parse_number, tidy
from buddyline.readers.clock import find_clock
from buddyline.readers.columns import ColumnSelection
from buddyline.readers.errors import ReadError, quoted
from buddyline.readers.layout import Layout, is_comment, split_line
from buddyline.readers.options import ReadOptions
from buddyline.readers.rows import Rows
from buddyline.readers.subjects import SUBJECT_HEADING
from buddyline.readers.text import text_blocks

_LONGEST_ABBREVIATION = 3
"""Among signals, `PP` is a pulse pressure sooner than a participant."""


def check_one_person(rows: Rows, layout: Layout, options: ReadOptions) -> None:
    """Refuse a table whose column `subject`, or the like, names several people."""
    for index, name in enumerate(layout.names):
        is_theirs = len(name) > _LONGEST_ABBREVIATION and re.fullmatch(
            SUBJECT_HEADING, name.lower()
        )
        if is_theirs and not options.take("--column", (name, str(index + 1))):
            cells = map(tidy, [*layout.cells(index), *_later_cells(rows, layout, index)])
            people = list({parse_number(cell) or cell.strip("0."): cell for cell in cells}.values())
            if len(people) > 1:
                raise ReadError(
                    f"It holds several people: {quoted(name)} has {quoted(people[0])} and "
                    f"{quoted(people[1])}. Give each as a recording of their own; or, if they are "
                    f"one, --column {index + 1}=ignore."
                )


def overruled_times(
    rows: Rows, layout: Layout, selection: ColumnSelection, duration_s: float
) -> list[str]:
    """A note if the time column, which `--rate` takes the place of, gives another length."""
    try:
        clock = find_clock(layout, selection.times, selection.channels, [])
    except ReadError:
        return []
    read = clock.dates.to_seconds if clock.dates else lambda c: parse_number(c, layout.decimal)
    cells = [*layout.cells(clock.column)[:1], *_later_cells(rows, layout, clock.column)]
    stamps = [stamp for stamp in map(read, cells) if stamp is not None]
    span_s = (stamps[-1] - stamps[0]) * clock.unit_s if stamps else 0.0
    if span_s <= 0 or abs(span_s - duration_s) <= max(1.5, 0.005 * duration_s):
        return []
    return [
        f"By --rate it lasts {duration_s:,.0f} s, but by {quoted(layout.names[clock.column])} "
        f"{span_s:,.0f} s. If those times are right, leave out --rate."
    ]


def _later_cells(rows: Rows, layout: Layout, column: int) -> Iterator[str]:
    """A column's cell in the last full row of each block, which takes no parsing of the rest."""
    if not isinstance(rows, Path):
        cells = [str(batch[column][-1]) for batch in rows([column])]
    else:
        cells = []
        for text in text_blocks(rows, layout.skip_lines):
            lines = (line for line in text.rsplit("\n", 5)[1:] if not is_comment(line))
            split = (split_line(line, layout.separator) for line in lines)
            full = [row for row in split if len(row) >= layout.width and _has_values(row)]
            cells += [row[column] for row in full[-1:] if column < len(row)]
    return (cell for cell in cells if tidy(cell) not in EMPTY)


def _has_values(row: list[str]) -> bool:
    """Unlike an empty row, a repeated header or a row of totals."""
    is_total = tidy(row[0]) in ("total", "sum", "mean", "average")
    return not is_total and any(tidy(cell) not in EMPTY and parse_number(cell) for cell in row)
