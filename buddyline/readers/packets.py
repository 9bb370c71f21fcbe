"""Tables with a row for each Bluetooth packet, where one cell may hold several beat intervals."""

import re
from dataclasses import dataclass, replace
from math import log

import numpy as np

from buddyline.readers.cells import decimal_mark, tidy
from buddyline.readers.layout import Layout

_INTERVAL = re.compile(r"[1-9]\d{2,3}([.,]\d+)?|\d[.,]\d+", re.ASCII)
"""In ms, or in seconds."""
_ALIKE = 0.25
"""Successive intervals differ by less than this, as a rule. A number and its decimals do not."""


@dataclass(frozen=True)
class Packets:
    column: int
    commas_part: bool
    """`790,801` is two intervals, not one with decimals."""
    takes_rest: bool
    """It is the last column, so the intervals may stand unquoted in the cells after it."""

    def cell(self, row: list[str]) -> str:
        rest = row[self.column : None if self.takes_rest else self.column + 1]
        return ",".join(cell.strip() for cell in rest if cell.strip())

    def intervals(self, cell: str) -> list[float] | None:
        """Those of a list, or `None` if the cell is anything else."""
        text = tidy(cell)
        marks = r"[\s;|/,]+" if self.commas_part else r",?\s+|[;|/]\s*"
        parts = [part for part in re.split(marks, text.strip("[](){} ")) if part]
        is_list = len(parts) > 1 or text.startswith(("[", "(", "{"))
        if is_list and all(_INTERVAL.fullmatch(part) for part in parts):
            return [float(part.replace(",", ".")) for part in parts]
        return None


def find_packets(layout: Layout, column: int) -> tuple[Packets, Layout]:
    """How to read a column of intervals, and the layout without its say in the decimal mark."""
    takes_rest = layout.separator == "," and column == layout.width - 1 and bool(layout.names)
    packets = Packets(column, True, takes_rest)
    cells = [cell for row in layout.rows if "," in (cell := packets.cell(row))]
    lists = [found for cell in cells if (found := packets.intervals(cell)) and len(found) > 1]
    changes = [abs(log(max(found[1], 1e-3) / max(found[0], 1e-3))) for found in lists]
    if cells and len(lists) >= 0.95 * len(cells) and np.median(changes) < _ALIKE:
        others = (cell for row in layout.rows for cell in row[:column] + row[column + 1 :])
        return packets, replace(layout, decimal=decimal_mark(others))
    if cells or layout.decimal == ",":
        packets = Packets(column, commas_part=False, takes_rest=False)
    return packets, layout
