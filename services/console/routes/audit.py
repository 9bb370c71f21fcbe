"""The audit log."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from buddyline.store.registry import RegistryUnavailable
from buddyline.tables.rows import format_time

from ..access import Administrator, Shared
from ..console import Console
from ..sheets import CSV, download

router = APIRouter(tags=["audit"])

MOST_DOWNLOADED = 200_000

Text = Annotated[
    str, Query(description="Only entries that hold this, or whose wearer's name does.")
]


class AuditEntry(BaseModel):
    number: int
    time_us: int
    user: str
    action: str
    wearer_id: str
    detail: str
    wearer_name: str = Field(description="As it is now.")


@router.get("/audit")
def read_audit(
    _: Administrator,
    console: Shared,
    text: Text = "",
    before: Annotated[int | None, Query(ge=0, lt=2**62, description="An entry's number.")] = None,
    count: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> list[AuditEntry]:
    """Who did what, and who looked at whose body data, newest first. Administrator."""
    names = _names(console)
    return [
        AuditEntry(**entry._asdict(), wearer_name=names.get(entry.wearer_id, ""))
        for entry in console.audit.newest(count, before, text, names)
    ]


@router.get("/audit.csv", response_class=Response, responses=CSV)
def download_audit(_: Administrator, console: Shared, text: Text = "") -> Response:
    """The newest 200,000 entries. Administrator."""
    names = _names(console)
    rows = [
        (format_time(entry.time_us), *entry[2:], names.get(entry.wearer_id, ""))
        for entry in console.audit.newest(MOST_DOWNLOADED, text=text, names=names)
    ]
    header = "time", "user", "action", "wearer_id", "detail", "wearer_name"
    return download("audit.csv", [header, *rows])


def _names(console: Console) -> dict[str, str]:
    """The log stays readable while Redis is down, with the names last heard."""
    with suppress(RegistryUnavailable):
        return {wearer.id: wearer.name for wearer in console.registry.wearers()}
    return console.fleet.names()
