"""Adds what a backup has and the stack lacks. Nothing is overwritten, and nobody erased returns."""

import shutil
import sqlite3
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from urllib.parse import unquote

import msgspec

from buddyline.client.operator import Operator
from buddyline.client.watched import catch_up, last_statuses
from buddyline.errors import BuddylineError
from buddyline.paging.store import PagingStore, Stored
from buddyline.progress import track
from buddyline.settings import Settings
from buddyline.store.accounts import Accounts
from buddyline.store.anchors import KEPT_FOR_S
from buddyline.store.api_keys import ApiKeys
from buddyline.store.audit import Audit, local_user
from buddyline.store.connections import connect_redis
from buddyline.store.history import History, watches
from buddyline.store.history.disk import replacing
from buddyline.store.history.folders import Erased
from buddyline.store.registry import Registry, reachable
from buddyline.upkeep.backup import ACCOUNTS, AUDIT, BACKUP_VERSION, MANIFEST, Manifest
from buddyline.upkeep.erasure import erase_records, unassign
from buddyline.upkeep.ledger import erased_since, remember_backup
from buddyline.v1.commands_pb2 import Command


@dataclass
class Restored:
    """How much was added."""

    wearers: int = 0
    devices: int = 0
    files: int = 0
    accounts: int = 0
    left_out: int = 0
    """Wearers who are in the backup, and were erased since."""
    contacts: int = 0
    resumed: int = 0
    """Open watches that the risk service did not know of."""


def restore(settings: Settings, path: Path, erasures_from: Iterable[Path] = ()) -> Restored:
    """Check the whole file, and then restore it. One that was cut short can be run again."""
    registry = Registry(settings)
    history = History(settings.history_folder)
    done = Restored()
    erased = set(registry.erased())
    for backup in (path, *erasures_from):
        with _opened(backup) as (_, manifest):
            erased |= erased_since(backup) | {w.id for w in manifest.wearers if w.erased}
    with _opened(path) as (archive, manifest):
        if damaged := archive.testzip():
            raise BuddylineError(f"{path} is damaged at {damaged}, so nothing was restored.")
        members = [PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")]
        if odd := [m for m in members if m.is_absolute() or ".." in m.parts]:
            raise BuddylineError(f"{path} is not a backup of Buddyline: it holds {odd[0]}.")
        for marker in (m for m in members if m.match("history/*/.erased/*")):
            archive.extract(str(marker), settings.home)
        erased |= {w.id for w in manifest.wearers if _is_marked_erased(history, w.id)}
        for wearer_id in erased:  # First, so that an interrupted restore leaves nobody back.
            erase_records(settings, wearer_id)
        done.left_out = sum(w.id in erased and not w.erased for w in manifest.wearers)
        done.files = _restore_history(settings, archive, members)
        done.files += _restore_models(settings, archive, members, erased)
        done.accounts = _restore_console(settings, archive, erased)
        _restore_redis(settings, manifest, erased, done)
        done.contacts = _restore_contacts(settings, manifest.contacts)
    with suppress(BuddylineError):  # A restore needs no Kafka, and can be run again with it.
        done.resumed = _resume_watches(settings, {wearer.id for wearer in manifest.wearers})
    remember_backup(settings, path)
    Audit(settings.console_folder).note(local_user(), "restore", detail=str(path.absolute()))
    return done


@contextmanager
def _opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, Manifest]]:
    try:
        archive = zipfile.ZipFile(path)
        data = archive.read(MANIFEST)
        if msgspec.json.decode(data, type=_Versioned).version > BACKUP_VERSION:
            raise BuddylineError(f"{path} is from a newer release of Buddyline. Upgrade first.")
        manifest = msgspec.json.decode(data, type=Manifest)
    except (zipfile.BadZipFile, KeyError, msgspec.DecodeError) as error:
        raise BuddylineError(f"{path} is not a whole backup of Buddyline: {error}") from None
    with archive:
        yield archive, manifest


class _Versioned(msgspec.Struct):
    version: int


def _is_marked_erased(history: History, wearer_id: str) -> bool:
    """The history's marker outlives a lost registry."""
    try:
        with history.writing(wearer_id) as folder, suppress(OSError):
            folder.rmdir()  # Only if asking has made it, and so it is empty.
    except Erased:
        return True
    return False


def _restore_redis(
    settings: Settings, manifest: Manifest, erased: set[str], done: Restored
) -> None:
    registry = Registry(settings)
    state = connect_redis(settings)
    statuses = {}
    with suppress(BuddylineError):  # Without Kafka, `watch end` catches up later.
        statuses = last_statuses(settings)
    for wearer in manifest.wearers:
        if registry.find_wearer(wearer.id) is None:
            # With the backup's watches, a gateway would file live frames under one that is over.
            if not wearer.erased and (status := statuses.get(wearer.id)):
                catch_up(wearer, status)
            registry.put(wearer)
            done.wearers += 1
    revoked = {device.id for device in manifest.devices if device.wearer_id in erased}
    for device in manifest.devices:
        if registry.find_device(device.id) is None:
            device.token_sha256 = "" if device.id in revoked else device.token_sha256
            unassign(device, erased)
            registry.put(device)
            done.devices += 1
    with reachable():
        for key, anchors in manifest.anchors.items():
            if key.split(":")[3] not in revoked:
                for sequence, offset_us in anchors.items():
                    registry.redis.hsetnx(key, sequence, offset_us)
                registry.redis.expire(key, KEPT_FOR_S)
        for wearer_id in manifest.baselines.keys() - erased:
            state.setnx(f"buddyline:baseline:{wearer_id}", manifest.baselines[wearer_id])


def _resume_watches(settings: Settings, wearer_ids: set[str]) -> int:
    """Tell risk of open watches, or it would never find their wearers silent or overdue."""
    known = {status.header.watch.id for status in last_statuses(settings).values() if status}
    unknown = [
        wearer
        for wearer in Registry(settings).wearers()
        if wearer.id in wearer_ids
        and (watch := wearer.open_watch)
        and not (watch.recording or watch.id in known)
    ]
    with Operator(local_user(), settings) as operator:
        for wearer in unknown:
            operator.send(wearer, Command.ACTION_START_WATCH, note="Restored from a backup.")
    return len(unknown)


def _restore_contacts(settings: Settings, old: Stored) -> int:
    """They return only to a stack that has none, lest a removed one be told of people again."""
    store = PagingStore(settings)

    def fill(stored: Stored) -> None:
        if not stored.contacts:
            stored.contacts = old.contacts
            stored.teams = stored.teams | old.teams

    if store.load().contacts or not (old.contacts or old.teams):
        return 0
    return len(store.change(fill).contacts)


def _restore_history(
    settings: Settings, archive: zipfile.ZipFile, members: list[PurePosixPath]
) -> int:
    history = History(settings.history_folder)
    count = 0
    for member in track(members, "file"):
        if member.parts[0] != "history" or len(member.parts) < 4 or member.parts[2] == ".erased":
            continue
        wearer_id = unquote(member.parts[2].removeprefix("wearer="))
        with suppress(Erased), history.writing(wearer_id) as folder:
            target = folder.joinpath(*member.parts[3:])
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                with archive.open(str(member)) as source, replacing(target) as file:
                    shutil.copyfileobj(source, file)
                count += 1
            elif member.parts[3:] == ("watches.json",):  # The recorder has begun a new index.
                with TemporaryDirectory() as scratch:
                    old = watches.load(Path(archive.extract(str(member), scratch)).parent)
                watches.save(folder, old | watches.load(folder))
    return count


def _restore_models(
    settings: Settings, archive: zipfile.ZipFile, members: list[PurePosixPath], erased: set[str]
) -> int:
    versions: dict[tuple[str, ...], list[PurePosixPath]] = {}
    for member in members:
        if member.parts[0] == "models" and len(member.parts) > 2:
            versions.setdefault(member.parts[1:3], []).append(member)
    count = 0
    for (name, version), files in versions.items():
        kind, *_, wearer_id = [*name.split(".", 2), ""][:3]
        target = settings.own_models / name / version
        if kind == "personal" and wearer_id in erased:
            continue
        if target.exists() or target.with_name(f"{version}.withdrawn").exists():
            continue
        target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".draft", dir=target.parent) as draft:
            archive.extractall(draft, map(str, files))  # A server never sees half a version.
            Path(draft, "models", name, version).rename(target)
        count += len(files)
    return count


def _restore_console(settings: Settings, archive: zipfile.ZipFile, erased: set[str]) -> int:
    """Accounts and keys return only to a stack that has none, lest a removed one come back."""
    accounts = Accounts(settings.console_folder)
    folder = settings.console_folder
    before = len(accounts.all())
    Audit(folder).newest(1)
    with TemporaryDirectory(prefix=".restore", dir=folder) as scratch:
        archive.extractall(scratch, {ACCOUNTS, AUDIT} & set(archive.namelist()))
        old = Path(scratch, "console")
        Accounts(old).all()  # Opening a file checks its version, and makes one that is missing.
        Audit(old).newest(1)
        for wearer_id in erased:
            Audit(old).forget(wearer_id)
        _copy_rows(Path(scratch, AUDIT), settings.home / AUDIT, _NEW_ENTRIES)
        if not before and not ApiKeys(folder).all():
            _copy_rows(Path(scratch, ACCOUNTS), settings.home / ACCOUNTS, *_ALL_ACCOUNTS)
    return len(accounts.all()) - before


_ALL_ACCOUNTS = [f"INSERT INTO main.{t} SELECT * FROM old.{t}" for t in ("accounts", "keys")]
_NEW_ENTRIES = """
INSERT INTO main.entries (time_us, user, action, wearer_id, detail)
SELECT time_us, user, action, wearer_id, detail FROM old.entries
WHERE (time_us, user, action) NOT IN (SELECT time_us, user, action FROM main.entries)
ORDER BY number
"""


def _copy_rows(source: Path, target: Path, *statements: str) -> None:
    with closing(sqlite3.connect(target, timeout=10)) as database:
        database.execute("ATTACH ? AS old", (str(source),))
        with database:
            for statement in statements:
                database.execute(statement)
