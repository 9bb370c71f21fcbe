"""The lists that go to spreadsheets."""

from collections.abc import Iterable, Sequence
from typing import Any

from fastapi import Response

from buddyline.tables.csv_files import csv_line

CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}


def download(name: str, rows: Iterable[Sequence[object]]) -> Response:
    """CSV in which text stays text. The byte order mark tells spreadsheets that it is UTF-8."""
    text = "".join(csv_line(row, "\r\n") for row in rows)
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(text.encode("utf-8-sig"), headers=headers, media_type="text/csv")
