"""Reads the chosen columns of a table as numbers, a block at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import nan
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.readers import limits
from buddyline.readers.cells import EMPTY, LARGEST, parse_number, tidy
from buddyline.readers.errors import ReadError, quoted
from buddyline.readers.layout import WHITESPACE, Layout, is_comment, split_line
from buddyline.readers.packets import Packets
from buddyline.readers.text import text_blocks

Block = dict[int, NDArray[np.float64]]
"""Each column's values, with NaN for empty cells."""
Cells = NDArray[np.float64] | list[str]
Batches = Callable[[Sequence[int]], Iterator[dict[int, Cells]]]
"""Gives the chosen columns of a table that is not text, some rows at a time."""
Rows = Path | Batches

ROW_NUMBERS = -1
"""A time column that any table has: its rows, counted from 0."""
MAX_UNREADABLE_SHARE = 0.02
_FEW_CELLS = 3
_SHORTEST_ROW_BYTES = 2
_EMPTY_SPELLINGS = sorted({*EMPTY, *map(str.upper, EMPTY), "NaN", "None", " "})


@dataclass(frozen=True)
class DateColumn:
    """A column that holds dates or clock times in place of numbers."""

    index: int
    to_seconds: Callable[[str], float | None]
    has_zone: bool


def _sure_rows(text: str) -> int:
    """The lines that begin with a digit or a minus sign, which no comment or blank line does."""
    codes = np.frombuffer(f"\n{text}".encode(), np.uint8)
    firsts = codes[1:][codes[:-1] == ord("\n")]
    return int(np.isin(firsts, list(b"-0123456789")).sum())


class RowReader:
    """Arrow parses tidy blocks. Any other block is read line by line, to the same values."""

    def __init__(
        self,
        rows: Rows,
        layout: Layout,
        columns: Sequence[int],
        dates: DateColumn | None = None,
        packets: Packets | None = None,
    ) -> None:
        """With `packets`, each further interval of a cell gets a row with its first column."""
        self._source = rows
        self._layout = layout
        self._dates = dates
        self._packets = packets
        self._timing = columns[0]
        self._columns = sorted(set(columns) - {ROW_NUMBERS})
        self._decimals = {index: layout.decimal_of(index) for index in self._columns}
        self._further: dict[int, list[float]] = {}
        self._rows = self._unreadable = 0
        self._first_fault = ""

    def blocks(self, notes: list[str]) -> Iterator[Block]:
        """Every row that is not blank. A few cells of text become gaps, and are noted."""
        for block in self._parsed():
            first = self._rows
            self._rows += len(block[self._columns[0]])
            if self._timing == ROW_NUMBERS:
                block[ROW_NUMBERS] = np.arange(first, self._rows, dtype=float)
            if self._unreadable > max(_FEW_CELLS, MAX_UNREADABLE_SHARE * self._rows):
                raise ReadError(
                    f"{self._unreadable:,} lines cannot be read. {self._first_fault} "
                    "Mend them, or leave a column out with --column NAME=ignore."
                )
            for values in block.values():
                values[np.abs(values) > LARGEST] = nan
            yield self._unpacked(block)
        if self._unreadable:
            notes.append(f"Lines not read in full: {self._unreadable:,}. {self._first_fault}")

    def even_blocks(self, rate_hz: float, notes: list[str]) -> Iterator[Block]:
        """`blocks`, of rows at a known rate. Too many days are refused before any is kept."""
        most_bytes = _SHORTEST_ROW_BYTES * limits.MAX_DURATION_S * rate_hz
        if isinstance(self._source, Path) and self._source.stat().st_size > most_bytes:
            texts = text_blocks(self._source, self._layout.skip_lines)
            limits.check_duration(sum(map(_sure_rows, texts)) / rate_hz)
        for block in self.blocks(notes):
            limits.check_duration(self._rows / rate_hz)
            yield block

    def whole(self, notes: list[str]) -> Block:
        """All blocks as one, for tables of beat intervals."""
        blocks = []
        for block in self.blocks(notes):
            limits.check_intervals(self._rows)
            blocks.append(block)
        return {i: np.concatenate([np.empty(0), *(b[i] for b in blocks)]) for i in self._columns}

    def _parsed(self) -> Iterator[Block]:
        if not isinstance(self._source, Path):
            for batch in self._source(self._columns):
                yield {index: self._parse_column(cells, index) for index, cells in batch.items()}
            return
        line = self._layout.skip_lines + 1
        for text in text_blocks(self._source, self._layout.skip_lines):
            yield self._parse_tidy(text) or self._parse_lines(text, line)
            line += text.count("\n")

    def _parse_column(self, cells: Cells, index: int) -> NDArray[np.float64]:
        if not isinstance(cells, list):
            return cells
        values = [self._parse_cell(cell, index, row) for row, cell in enumerate(cells)]
        for number, (cell, value) in enumerate(zip(cells, values, strict=True), self._rows + 1):
            if value is None:
                self._fault(f"Row {number} has {quoted(cell.strip())} in place of a value.")
        return np.array(values, np.float64)

    def _unpacked(self, block: Block) -> Block:
        if not (self._packets and self._further):
            return block
        places = [row + 1 for row, values in self._further.items() for _ in values]
        added: dict[int, Any] = {self._timing: block[self._timing][np.subtract(places, 1)]}
        added[self._packets.column] = [v for values in self._further.values() for v in values]
        self._further = {}
        return {i: np.insert(values, places, added.get(i, nan)) for i, values in block.items()}

    def _parse_tidy(self, text: str) -> Block | None:
        import pyarrow as pa
        from pyarrow import csv

        layout = self._layout
        types = {f"f{index}": pa.float64() for index in self._columns}
        if self._dates:
            types[f"f{self._dates.index}"] = pa.timestamp(
                "ns", "UTC" * self._dates.has_zone or None
            )
        if self._packets and self._packets.commas_part and layout.decimal == ",":
            return None
        if text.count('"') % 2 or (layout.separator == WHITESPACE and "  " in text):
            return None
        try:
            table = csv.read_csv(
                pa.BufferReader(text.encode()),
                csv.ReadOptions(
                    use_threads=False, block_size=4 * len(text) + 1, autogenerate_column_names=True
                ),
                csv.ParseOptions(delimiter=layout.separator),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=_EMPTY_SPELLINGS,
                    decimal_point=layout.decimal or ".",
                ),
                memory_pool=pa.system_memory_pool(),
            )
        except pa.ArrowException:
            return None
        if not table.num_rows or self._is_too_wide(split_line(text[: text.find("\n")], ",")):
            return None
        return {index: self._values(table[f"f{index}"], index) for index in self._columns}

    def _values(self, column: Any, index: int) -> NDArray[np.float64]:
        """Read Arrow's buffers, since its own conversion imports pandas."""
        is_date = self._dates is not None and index == self._dates.index
        parts: list[NDArray[Any]] = []
        for chunk in column.chunks:
            validity, data = chunk.buffers()
            raw = np.frombuffer(data, np.int64 if is_date else np.float64, len(chunk))
            values = raw / 1e9 if is_date else raw.copy()
            if chunk.null_count:
                bits = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")
                values[bits[: len(chunk)] == 0] = nan
            parts.append(values)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _is_too_wide(self, cells: list[str]) -> bool:
        """Unquoted decimal commas in a comma-separated row would shift its values."""
        layout = self._layout
        extra = cells[len(layout.names) :] if layout.names and layout.separator == "," else []
        return any(cell.strip().lstrip("-").isdigit() for cell in extra)

    def _parse_lines(self, text: str, first_line: int) -> Block:
        layout = self._layout
        rows: list[list[float]] = []
        for number, line in enumerate(text.split("\n"), first_line):
            cells = split_line(line, layout.separator)
            if not line.strip() or is_comment(line) or [c.strip() for c in cells] == layout.names:
                continue
            if (packets := self._packets) and packets.takes_rest:
                joined = packets.cell(cells)
                cells = [*cells[: packets.column], joined] if packets.intervals(joined) else cells
            if self._is_too_wide(cells):
                self._fault(
                    f"Line {number} has more cells than the header: are they decimal commas?"
                )
                cells = cells[:0]
            cells += [""] * (self._columns[-1] + 1 - len(cells))
            row = [self._parse_cell(cells[index], index, len(rows)) for index in self._columns]
            if None in row:
                cell = cells[self._columns[row.index(None)]]
                self._fault(f"Line {number} has {quoted(cell.strip())} in place of a value.")
                if self._columns[0] == 0 and row[0] is None:
                    row = [nan] * len(row)  # A footer, such as a row of totals.
            rows.append([nan if value is None else value for value in row])
        values = np.array(rows, np.float64).reshape(-1, len(self._columns))
        return {index: values[:, i].copy() for i, index in enumerate(self._columns)}

    def _parse_cell(self, cell: str, index: int, row: int) -> float | None:
        if self._dates and index == self._dates.index:
            return nan if tidy(cell) in EMPTY else self._dates.to_seconds(cell)
        if self._packets and index == self._packets.column:
            if intervals := self._packets.intervals(cell):
                if intervals[1:]:
                    self._further[row] = intervals[1:]
                return intervals[0]
            if not cell.strip("[](){} "):
                return nan
        if self._decimals[index] != "," and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        return parse_number(cell, self._decimals[index])

    def _fault(self, description: str) -> None:
        self._unreadable += 1
        self._first_fault = self._first_fault or description
