"""Files out and in: exports as zips, and uploads that are imported."""

import shutil
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from buddyline.errors import BuddylineError
from buddyline.store import labels
from buddyline.store.history.export import Selection, folder_name
from buddyline.store.records import check_id

from ..access import Shared, Supervisor, keeps_to_teams
from ..console import Console
from ..imports import Imported, ImportState, Upload

router = APIRouter(tags=["files"])

Time = Annotated[str | None, Query(description="ISO 8601. Without a zone it is UTC.")]
_BINARY = {"schema": {"type": "string", "format": "binary"}}
_ZIP: dict[int | str, dict[str, Any]] = {200: {"content": {"application/zip": _BINARY}}}


@router.get("/history/{wearer_id}/export", response_class=FileResponse, responses=_ZIP)
def export_history(
    wearer_id: str,
    account: Supervisor,
    console: Shared,
    file_format: Annotated[str, Query(alias="format", description="csv, parquet or edf.")] = "csv",
    start: Time = None,
    end: Time = None,
    watch_id: str | None = None,
) -> FileResponse:
    """The tables of `buddyline export`, as a zip. With no rows at all it is a 404. Supervisor."""
    selection = Selection.parse(file_format, start, end, watch_id)
    name = folder_name(wearer_id)

    def write(root: Path) -> None:
        count = labels.export_history(console.history, wearer_id, root / name, selection)
        console.audit.note(account.name, "export", wearer_id, f"{count:,} {selection.counted}")

    return _zipped(console, f"{name}-{file_format}", write)


@router.get("/labelled", response_class=FileResponse, responses=_ZIP)
@keeps_to_teams
def export_labelled(
    account: Supervisor,
    console: Shared,
    wearer_id: Annotated[str | None, Query(description="Default: everyone.")] = None,
    watch_id: Annotated[str | None, Query(description="Default: every labelled watch.")] = None,
    label: Annotated[str | None, Query(description="Only this code or answer.")] = None,
) -> FileResponse:
    """Labelled recordings as `buddyline train --data` takes them, as a zip. Supervisor."""

    def write(root: Path) -> None:
        everyone = (own for own in console.history.wearers() if console.sees(account, own))
        wearer_ids = [wearer_id] if wearer_id else everyone
        labels.export_labels(
            console.history, wearer_ids, root, watch_id=watch_id, only=label or None
        )
        for folder in root.iterdir():
            console.audit.note(account.name, "export_labelled", folder.name, label or "all labels")

    return _zipped(console, f"{folder_name(wearer_id or 'everyone')}-labelled", write)


@router.post(
    "/imports",
    openapi_extra={"requestBody": {"content": {"application/octet-stream": _BINARY}}},
)
@keeps_to_teams
async def import_upload(
    request: Request,
    account: Supervisor,
    console: Shared,
    wearer_id: str,
    name: Annotated[str, Query(max_length=200, description="The file's name.")] = "recording",
    start: Time = None,
    profile: str | None = None,
    placement: str | None = None,
    timezone: str | None = None,
    rate: Annotated[float | None, Query(description="Rows per second of a table.")] = None,
    column: Annotated[list[str] | None, Query(description="NAME=CHANNEL. Repeatable.")] = None,
    unit: Annotated[list[str] | None, Query(description="NAME=UNIT. Repeatable.")] = None,
    import_id: Annotated[
        str | None, Query(max_length=80, description="Your own, to follow or cancel it by.")
    ] = None,
) -> Imported:
    """Import the body, one file or zip of up to 2 GiB, as `buddyline import` does. Supervisor."""
    options = {"start": start, "profile": profile, "placement": placement, "timezone": timezone}
    arguments = [f"--{option}={value}" for option, value in options.items() if value]
    arguments += [] if rate is None else [f"--rate={rate}"]
    arguments += [f"--column={pair}" for pair in column or ()]
    arguments += [f"--unit={pair}" for pair in unit or ()]
    check_id("wearer", wearer_id)
    if "\0" in "".join([name, *arguments]):
        raise BuddylineError("A name or an option holds a NUL character. Leave it out.")
    folder, scratch = console.scratch()
    with scratch:
        own_name = PureWindowsPath(name).name.lstrip(".").encode()[-200:].decode(errors="ignore")
        upload = Upload(wearer_id, request, folder / (own_name or "recording"), arguments)
        try:
            imported = await console.imports.run((account.name, import_id or folder.name), upload)
        except ClientDisconnect:
            raise BuddylineError("The upload was cut short.") from None
    if imported.is_new:
        await run_in_threadpool(
            console.audit.note, account.name, "import", wearer_id, imported.watch_id
        )
    return imported


@router.get("/imports/{import_id}")
@keeps_to_teams
async def follow_import(import_id: str, account: Supervisor, console: Shared) -> ImportState:
    """How far a running import of your own has come. Supervisor."""
    return console.imports.state((account.name, import_id))


@router.delete("/imports/{import_id}", status_code=204)
@keeps_to_teams
async def cancel_import(import_id: str, account: Supervisor, console: Shared) -> None:
    """Stop a running import of your own, and take out what it has stored. Supervisor."""
    await console.imports.cancel((account.name, import_id))


@router.delete("/history/{wearer_id}/watches/{watch_id}", status_code=204)
def remove_import(wearer_id: str, watch_id: str, account: Supervisor, console: Shared) -> None:
    """Remove an imported watch and its labels. One that was recorded live stays. Supervisor."""
    console.history.remove_import(wearer_id, console.history.open(wearer_id).watch(watch_id))
    console.audit.note(account.name, "remove_import", wearer_id, watch_id)


def _zipped(console: Console, name: str, write: Callable[[Path], None]) -> FileResponse:
    folder, scratch = console.scratch()
    try:
        write(folder / "files")
        archive = shutil.make_archive(str(folder / "export"), "zip", folder / "files")
    except BaseException:
        scratch.cleanup()
        raise
    return FileResponse(archive, filename=f"{name}.zip", background=BackgroundTask(scratch.cleanup))
