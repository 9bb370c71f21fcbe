"""Imports uploads, one at a time. Whoever began one can follow it and cancel it.

Each runs in a process of its own, so that no file can take the live view's memory or time.
"""

import asyncio
import os
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from subprocess import PIPE
from typing import Literal

import msgspec
from fastapi import Request
from pydantic import BaseModel, Field

from buddyline.errors import BuddylineError
from buddyline.logs import log
from buddyline.offline.importing import ImportProgress
from buddyline.settings import Settings
from buddyline.store.history import History
from buddyline.store.history.folders import Erased
from buddyline.store.history.reading import NotRecorded

LONGEST_LINE_BYTES = 2**24
"""The last line of the command's output holds all of the reader's notes."""


Key = tuple[str, str]
"""The user's name, and their id for the import."""


class Imported(BaseModel):
    watch_id: str
    is_new: bool = Field(description="False if the history held it already.")
    notes: list[str] = Field(description="What the reader dropped or assumed.")


class ImportState(BaseModel):
    step: Literal["uploading", "waiting", "reading", "analysing"] = "uploading"
    share: float | None = Field(default=None, description="Of the step, from 0 to 1, if known.")


@dataclass
class Upload:
    wearer_id: str
    request: Request
    path: Path
    """Where the request's body is saved, in a folder that goes when the import ends."""
    arguments: list[str]
    """For `buddyline import`."""
    state: ImportState = field(default_factory=ImportState)
    progress: ImportProgress | None = None


class Imports:
    def __init__(self, settings: Settings, history: History) -> None:
        self._settings = settings
        self._history = history
        self._turn = asyncio.Lock()
        self._running: dict[Key, tuple[Upload, asyncio.Task[Imported]]] = {}

    async def run(self, key: Key, upload: Upload) -> Imported:
        """One that fails or is cancelled leaves the history as it was."""
        if key in self._running:
            raise BuddylineError("An import with this id is running. Give each its own.")
        task = asyncio.create_task(self._import(upload))
        self._running[key] = upload, task
        try:
            await asyncio.wait([task])
        finally:
            task.cancel()  # The console may be stopping.
            del self._running[key]
        if task.cancelled():
            raise BuddylineError("The import was cancelled.")
        return task.result()

    def state(self, key: Key) -> ImportState:
        return self._find(key)[0].state

    async def cancel(self, key: Key) -> None:
        """Return when the import has stopped, and what it stored is gone."""
        _, task = self._find(key)
        if not task.cancelling():
            task.cancel()
        await asyncio.wait([task])

    def _find(self, key: Key) -> tuple[Upload, asyncio.Task[Imported]]:
        if key not in self._running or self._running[key][1].done():
            raise NotRecorded("No import of yours with this id is running.")
        return self._running[key]

    async def _import(self, upload: Upload) -> Imported:
        size_bytes = int(upload.request.headers.get("content-length", 0))
        with upload.path.open("wb") as file:
            async for chunk in upload.request.stream():
                await asyncio.to_thread(file.write, chunk)
                upload.state.share = file.tell() / size_bytes if size_bytes else None
        upload.state = ImportState(step="waiting")
        async with self._turn:
            upload.state.step = "reading"
            try:
                return await self._run_command(upload)
            except BaseException:
                if upload.progress and not upload.progress.is_resumed:
                    with suppress(Erased):
                        await asyncio.to_thread(
                            self._history.remove_import, upload.wearer_id, upload.progress.watch
                        )
                raise

    async def _run_command(self, upload: Upload) -> Imported:
        folder = upload.path.parent
        home = self._settings.home
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "buddyline", "import", "--json", "--progress"),
            "--for-console",
            *(f"--wearer={upload.wearer_id}", *upload.arguments, str(upload.path)),
            stdout=PIPE,
            stderr=PIPE,
            limit=LONGEST_LINE_BYTES,
            # A zip is unpacked in TMPDIR, and a killed process cannot tidy up after itself.
            env={**os.environ, "BUDDYLINE_HOME": str(home), "TMPDIR": str(folder)},
        )
        assert process.stdout and process.stderr
        output = asyncio.gather(_follow(process.stdout, upload), process.stderr.read())
        try:
            os.setpriority(os.PRIO_PROCESS, process.pid, 19)
            last_line, errors = await asyncio.shield(output)
        except BaseException:
            with suppress(ProcessLookupError):
                process.kill()
            await output  # Its last words may name a watch that it had begun to store.
            raise
        finally:
            await process.wait()
        if process.returncode:
            raise BuddylineError(_cause(errors.decode(errors="replace"), folder, home))
        return Imported.model_validate_json(last_line)


async def _follow(lines: asyncio.StreamReader, upload: Upload) -> bytes:
    """Take in the command's progress, and return its last line."""
    line = b""
    async for line in lines:
        with suppress(msgspec.DecodeError):
            upload.progress = msgspec.json.decode(line, type=ImportProgress)
            upload.state = ImportState(step="analysing", share=upload.progress.share)
    return line


def _cause(errors: str, *folders: Path) -> str:
    """The command's own message without the server's paths. A crash goes to the log."""
    _, found, message = f"\n{errors}".rpartition("\nbuddyline: ")
    if not found:
        log.error("an import stopped", output=errors[-4000:])
        return (
            "The import stopped before its end. The file may be damaged, or too large for the "
            "server's memory. The console's log has the details."
        )
    for folder in folders:
        message = message.replace(f"{folder}/", "")
    return message.strip()
