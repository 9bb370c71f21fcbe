"""A list of values on one line, as a program prints an array."""

import re
from dataclasses import replace

from buddyline.readers.arrays import array_table
from buddyline.readers.cells import parse_number
from buddyline.readers.layout import is_comment
from buddyline.readers.names import recognise
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording
from buddyline.readers.table import read_table

_FEWEST_VALUES = 3


def read_one_line(lines: list[str], options: ReadOptions) -> Recording | None:
    """Read it as one column, or return `None` if the text is anything else."""
    filled = [line for line in lines if line.strip(" \t,;\x1a") and not is_comment(line)]
    if not 1 <= len(filled) <= 2:
        return None
    name = filled[0].strip(' \t,;"') if len(filled) == 2 else ""
    text = filled[-1].strip(' \t[](){}"')
    has_other_mark = re.search(r"[;|\t]|[^,] +\S|\",\"", text)
    cells = [
        cell
        for cell in re.split(r'"?,?[;|\s]+"?|","' if has_other_mark else ",", text)
        if cell.strip()
    ]
    if cells and not name and recognise(cells[0]):
        name = cells.pop(0)
    values = [parse_number(cell) for cell in cells]
    if len(values) < _FEWEST_VALUES or None in values or (name and not recognise(name)):
        return None
    rows, layout = array_table([name], [values])
    return read_table(rows, layout if name else replace(layout, names=[]), options)
