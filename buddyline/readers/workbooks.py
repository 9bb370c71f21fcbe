"""Excel workbooks, read by `openpyxl`. Each sheet becomes a CSV, and is then read as any other."""

import csv
import re
import warnings
from datetime import timedelta
from pathlib import Path
from typing import Any

from buddyline.readers.errors import ReadError


def unpack_sheets(path: Path, folder: Path) -> list[Path]:
    """Write each visible sheet that has any cells into `folder`, under its own name."""
    import openpyxl

    written: list[Path] = []
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # Of styles and drawings.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            for sheet in book.worksheets:
                name = re.sub(r"[^\w -]", "_", sheet.title)[:60]
                target = folder / f"{name}.csv"
                target = folder / f"{name} {len(written)}.csv" if target.exists() else target
                if sheet.sheet_state == "visible" and _write_sheet(sheet, target):
                    written.append(target)
    except Exception as error:  # The library lets all kinds through from a damaged file.
        raise ReadError(f"This workbook is damaged: {error}. Save it again, or as CSV.") from error
    return written


def _write_sheet(sheet: Any, target: Path) -> bool:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    has_cells = False
    with target.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        width = 1
        for row in sheet.iter_rows(values_only=True):
            cells = list(map(_text, row))
            width = max(width, len(cells))
            has_cells = has_cells or any(cells)
            writer.writerow(cells + [""] * (width - len(cells)))
    if not has_cells:
        target.unlink()
    return has_cells


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value).split())
