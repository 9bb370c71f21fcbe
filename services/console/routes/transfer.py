"""Files out and in: exports as zips, and uploads that are imported."""

import asyncio
import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from subprocess import PIPE
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from fastapi.responses import FileResponse
from pydantic import BaseModel, Field
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool

from buddyline.errors import BuddylineError
from buddyline.store.history.export import Selection, export_tables, folder_name
from buddyline.store.labels import export_labels
from buddyline.store.records import check_id

from ..access import Shared, Supervisor
from ..console import Console

router = APIRouter(tags=["files"])

Time = Annotated[str | None, Query(description="ISO 8601. Without a zone it is UTC.")]
_BINARY = {"schema": {"type": "string", "format": "binary"}}
_ZIP: dict[int | str, dict[str, Any]] = {200: {"content": {"application/zip": _BINARY}}}


class Imported(BaseModel):
    watch_id: str
    is_new: bool = Field(description="False if the history held it already.")
    notes: list[str] = Field(description="What the reader dropped or assumed.")


@router.get("/history/{wearer_id}/export", response_class=FileResponse, responses=_ZIP)
def export_history(
    wearer_id: str,
    account: Supervisor,
    console: Shared,
    file_format: Annotated[str, Query(alias="format", description="csv or parquet.")] = "csv",
    start: Time = None,
    end: Time = None,
    watch_id: str | None = None,
) -> FileResponse:
    """The tables of `buddyline export`, as a zip. Supervisor."""
    selection = Selection.parse(file_format, start, end, watch_id)
    recorded, name = console.history.open(wearer_id), folder_name(wearer_id)

    def write(root: Path) -> None:
        count = export_tables(recorded, root / name, selection)
        console.audit.note(account.name, "export", wearer_id, f"{count:,} rows")

    return _zipped(console, f"{name}-{file_format}", write)


@router.get("/labelled", response_class=FileResponse, responses=_ZIP)
def export_labelled(
    account: Supervisor,
    console: Shared,
    wearer_id: Annotated[str | None, Query(description="Default: everyone.")] = None,
    watch_id: Annotated[str | None, Query(description="Default: every labelled watch.")] = None,
    label: Annotated[str | None, Query(description="Only this code or answer.")] = None,
) -> FileResponse:
    """Labelled recordings as `buddyline train --data` takes them, as a zip. Supervisor."""

    def write(root: Path) -> None:
        wearer_ids = [wearer_id] if wearer_id else console.history.wearers()
        export_labels(console.history, wearer_ids, root, watch_id=watch_id, only=label or None)
        for folder in root.iterdir():
            console.audit.note(account.name, "export_labelled", folder.name, label or "all labels")

    return _zipped(console, f"{folder_name(wearer_id or 'everyone')}-labelled", write)


@router.post(
    "/imports",
    openapi_extra={"requestBody": {"content": {"application/octet-stream": _BINARY}}},
)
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
) -> Imported:
    """Import the body, one file or zip of up to 2 GiB, as `buddyline import` does. Supervisor."""
    options = {"start": start, "profile": profile, "placement": placement, "timezone": timezone}
    arguments = [f"--{option}={value}" for option, value in options.items() if value]
    arguments.append(f"--wearer={check_id('wearer', wearer_id)}")
    if "\0" in "".join([name, *arguments]):
        raise BuddylineError("A name or an option holds a NUL character. Leave it out.")
    folder, scratch = console.scratch()
    with scratch:
        own_name = PureWindowsPath(name).name.lstrip(".").encode()[-200:].decode(errors="ignore")
        path = folder / (own_name or "recording")
        with path.open("wb") as file:
            async for chunk in request.stream():
                await run_in_threadpool(file.write, chunk)
        async with console.importing:
            imported = await _import(console, path, arguments)
    await run_in_threadpool(
        console.audit.note, account.name, "import", wearer_id, imported.watch_id
    )
    return imported


async def _import(console: Console, path: Path, arguments: list[str]) -> Imported:
    """In a process of its own, so that no file can take the live view's memory or time."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "buddyline", "import", "--json", *arguments, str(path)),
        stdout=PIPE,
        stderr=PIPE,
        env={**os.environ, "BUDDYLINE_HOME": str(console.settings.home)},
    )
    try:
        os.setpriority(os.PRIO_PROCESS, process.pid, 19)
        output, errors = await process.communicate()
    finally:
        if process.returncode is None:
            process.kill()
    if process.returncode:
        lines = errors.decode(errors="replace").splitlines() or ["The import was stopped."]
        raise BuddylineError(lines[-1].removeprefix("buddyline: ").replace(f"{path.parent}/", ""))
    return Imported.model_validate_json(output.splitlines()[-1])


def _zipped(console: Console, name: str, write: Callable[[Path], None]) -> FileResponse:
    folder, scratch = console.scratch()
    try:
        write(folder / "files")
        archive = shutil.make_archive(str(folder / "export"), "zip", folder / "files")
    except BaseException:
        scratch.cleanup()
        raise
    return FileResponse(archive, filename=f"{name}.zip", background=BackgroundTask(scratch.cleanup))
