"""Writes all that cannot be made again into one zip file, while the platform runs.

`backup.json` holds what was in Redis. The other members are `history/`, `models/` and `console/`,
as in the stack's folder. Stage snapshots and Kafka's topics are left out: services warm up again.
"""

import sqlite3
import zipfile
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec

from buddyline.errors import BuddylineError
from buddyline.paging.store import PagingStore, Stored
from buddyline.progress import track
from buddyline.settings import Settings
from buddyline.store.audit import Audit, local_user
from buddyline.store.connections import connect_redis
from buddyline.store.history import History
from buddyline.store.history.disk import sync
from buddyline.store.history.folders import Erased
from buddyline.store.records import DeviceRecord, WearerRecord
from buddyline.store.registry import Registry, reachable
from buddyline.upkeep.ledger import remember_backup
from buddyline.wall_clock import now_us

BACKUP_VERSION = 2
MANIFEST = "backup.json"
ACCOUNTS = "console/accounts.sqlite3"
AUDIT = "console/audit.sqlite3"


class Manifest(msgspec.Struct):
    version: int
    made_us: int
    wearers: list[WearerRecord]
    """Tombstones too."""
    devices: list[DeviceRecord]
    anchors: dict[str, dict[int, int]]
    """By Redis key."""
    baselines: dict[str, bytes]
    """By wearer."""
    contacts: Stored = msgspec.field(default_factory=Stored)
    """Those of the console, with the secrets in their URLs. From version 2."""


def back_up(settings: Settings, path: Path, *, history: bool = True) -> Manifest:
    """The file gets its name only when it is whole and on disk, and only its owner may read it."""
    if path.exists():
        raise BuddylineError(f"{path} exists. Name a new file, such as buddyline-2030-01-31.zip.")
    manifest = _read_redis(settings)
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".backup-", dir=path.parent) as scratch:
        draft = Path(scratch, "draft")
        draft.touch(0o600)
        with zipfile.ZipFile(draft, "w", strict_timestamps=False) as archive:
            archive.writestr(MANIFEST, msgspec.json.encode(manifest), zipfile.ZIP_DEFLATED)
            for name in (ACCOUNTS, AUDIT):
                _add_database(archive, settings.home, name, Path(scratch))
            _add_files(archive, settings.home, _visible(settings.own_models))
            _add_files(archive, settings.home, settings.history_folder.glob("*/.erased/*"))
            if history:
                _add_history(archive, settings)
        sync(draft)
        draft.rename(path)
    sync(path.parent)
    remember_backup(settings, path)
    Audit(settings.console_folder).note(local_user(), "backup", detail=str(path.absolute()))
    return manifest


def _read_redis(settings: Settings) -> Manifest:
    registry = Registry(settings)
    state = connect_redis(settings)
    records = registry.changes()[1]
    wearers = [record for record in records if isinstance(record, WearerRecord)]
    devices = [record for record in records if isinstance(record, DeviceRecord)]
    with reachable():
        anchors = {
            key.decode(): {int(n): int(offset) for n, offset in registry.redis.hgetall(key).items()}
            for key in registry.redis.scan_iter("buddyline:clock:*", 1000)
        }
        found = {wearer.id: state.get(f"buddyline:baseline:{wearer.id}") for wearer in wearers}
    baselines = {wearer_id: value for wearer_id, value in found.items() if value}
    contacts = msgspec.structs.replace(PagingStore(settings).load(), link_key="")
    return Manifest(BACKUP_VERSION, now_us(), wearers, devices, anchors, baselines, contacts)


def _add_database(archive: zipfile.ZipFile, home: Path, name: str, scratch: Path) -> None:
    if not (home / name).exists():
        return
    copy = scratch / Path(name).name
    with closing(sqlite3.connect(home / name)) as live, closing(sqlite3.connect(copy)) as still:
        live.backup(still)
    archive.write(copy, name, zipfile.ZIP_DEFLATED)


def _add_history(archive: zipfile.ZipFile, settings: Settings) -> None:
    """The recorder waits while a wearer is copied, and catches up from Kafka."""
    history = History(settings.history_folder)
    for wearer_id in track(history.wearers(), "history of wearer"):
        with suppress(Erased), history.writing(wearer_id) as folder:
            _add_files(archive, settings.home, _visible(folder))


def _add_files(archive: zipfile.ZipFile, home: Path, files: Iterable[Path]) -> None:
    for file in files:
        archive.write(file, file.relative_to(home))


def _visible(folder: Path) -> list[Path]:
    """The files under a folder, without drafts."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(p.startswith(".") for p in path.relative_to(folder).parts)
    )
