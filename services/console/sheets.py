"""The lists that go to spreadsheets."""

from collections.abc import Iterable, Sequence
from typing import Any

from fastapi import Response

from buddyline.tables.csv_files import spreadsheet

CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}


def download(name: str, rows: Iterable[Sequence[object]]) -> Response:
    """CSV in which text stays text."""
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(spreadsheet(rows).encode(), headers=headers, media_type="text/csv")
