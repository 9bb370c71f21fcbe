"""A table of scores, printed as the Markdown that the docs hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

Cell = str | float | None


@dataclass(frozen=True)
class Table:
    """Floats get `decimals` places, and None or NaN a dash. Pass text for any other format."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    decimals: int = 3

    def markdown(self) -> str:
        """Give the title, the table with aligned columns, and the note."""
        lines = [[self._text(cell) for cell in row] for row in (self.columns, *self.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        grid = "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
        return "\n\n".join(filter(None, (f"### {self.title}", grid, self.note)))

    def _text(self, cell: Cell) -> str:
        if isinstance(cell, str):
            return " ".join(cell.split()).replace("|", "\\|")
        if cell is None or math.isnan(cell):
            return "-"
        return str(cell) if hasattr(cell, "__index__") else f"{cell:.{self.decimals}f}"
