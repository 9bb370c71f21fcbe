"""The history's folders, and everything that changes them."""

import os
import shutil
import threading
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from urllib.parse import quote, unquote

from buddyline.errors import BuddylineError
from buddyline.store.history import parquet, spool, watches
from buddyline.store.history.columns import Batch, table_streams
from buddyline.store.history.disk import locked, sync
from buddyline.store.history.reading import NotRecorded, Recorded
from buddyline.store.history.watches import RecordedWatch

VERSION = "v1"
BATCH_BYTES = 8_000_000
"""How much of a spool is decoded at once."""
_PREFIX = "wearer="


class Erased(BuddylineError):
    """The wearer was erased, and nothing more may be stored on them."""


class History:
    """All that is kept on one wearer lies in one folder, so that it can be erased whole."""

    def __init__(self, folder: Path) -> None:
        self._root = folder / VERSION
        self._spool_name = f"{time.time_ns()}-{os.getpid()}.spool"
        self._unsynced: set[Path] = set()
        self._opened: tuple[object, Recorded] | None = None
        self._opening = threading.Lock()

    def folder(self, wearer_id: str) -> Path:
        """Where a wearer's files are. No id can name a place outside the history."""
        return _places(self._root, wearer_id)[0]

    def wearers(self) -> list[str]:
        """Everyone with a folder. Messages that concern no wearer are kept under the empty id."""
        names = (path.name.removeprefix(_PREFIX) for path in self._root.glob(f"{_PREFIX}*"))
        return sorted(map(unquote, names))

    def open(self, wearer_id: str, streams: Collection[str] = ()) -> Recorded:
        """Read a wearer's history. With `streams`, only their tables reach up to the present."""
        if not self.folder(wearer_id).is_dir():
            raise NotRecorded(f"Nothing is recorded for {wearer_id!r}.")
        if streams:
            return Recorded(self.folder(wearer_id), wearer_id, streams)
        # A page asks several things at once, and decoding the spool is most of the cost of each.
        state = wearer_id, spool.sizes_in(self.folder(wearer_id))
        with self._opening:
            if self._opened is None or self._opened[0] != state:
                self._opened = state, Recorded(self.folder(wearer_id), wearer_id)
            return self._opened[1]

    @contextmanager
    def writing(self, wearer_id: str) -> Iterator[Path]:
        """Lock a wearer's folder. Raises `Erased` rather than bring an erased wearer back."""
        folder, marker = _places(self._root, wearer_id)
        with locked(folder):
            if marker.exists():
                shutil.rmtree(folder, ignore_errors=True)
                raise Erased(f"{wearer_id!r} was erased. Use another id for new data.")
            yield folder

    def append(self, wearer_id: str, entries: Sequence[spool.Entry]) -> int:
        """Spool messages, and return the spool's size in bytes. Readers see them at once."""
        with self.writing(wearer_id) as folder:
            path = folder / self._spool_name
            self._unsynced.add(path)
            return spool.append(path, entries)

    def sync(self) -> None:
        """Return when all that was appended would survive a power cut."""
        for path in self._unsynced:
            sync(path)
            sync(path.parent)
        sync(self._root)
        self._unsynced.clear()

    def has_spool(self, wearer_id: str) -> bool:
        """Whether some of a wearer's messages are not in Parquet yet."""
        return bool(spool.files_in(self.folder(wearer_id)))

    def seal(self, wearer_id: str) -> None:
        """Move a wearer's spool into Parquet. A crash half-way leaves it to be done again."""
        with self.writing(wearer_id) as folder:
            paths = spool.files_in(folder)
            chunks = (chunk for path in paths for chunk in spool.chunks(path))
            _store(folder, wearer_id, (entry for chunk in chunks for entry in chunk))
            for path in paths:
                path.unlink()

    def add(self, wearer_id: str, entries: Iterable[spool.Entry]) -> None:
        """Store messages straight into Parquet, as an import does."""
        for batch in _batches(entries):
            with self.writing(wearer_id) as folder:
                _store(folder, wearer_id, batch)

    def tidy(self, wearer_id: str, now_us: int, retention_days: float = 0) -> None:
        """Compact the days that are over, and drop those beyond the retention (0: keep all).

        A day goes when both its date and its last new data are that old, so that an old recording
        is not dropped as soon as it is imported.
        """
        oldest_us = now_us - retention_days * parquet.DAY_US if retention_days else -float("inf")
        with self.writing(wearer_id) as folder:
            for table in [path for path in folder.iterdir() if path.is_dir()]:
                for day_us, day in parquet.days(table):
                    end_us = day_us + parquet.DAY_US
                    if end_us < oldest_us and _written_us(day) < oldest_us:
                        shutil.rmtree(day)
                    elif end_us + parquet.HOUR_US < now_us and table.name != "frames":
                        parquet.compact(day)
            known = watches.load(folder)
            kept = {k: w for k, w in known.items() if max(w.end_us, w.written_us) >= oldest_us}
            if len(kept) < len(known):
                watches.save(folder, kept)
            for watch_id in known.keys() - kept.keys():
                _remove_entered(folder, watch_id)

    def remove_import(self, wearer_id: str, watch: RecordedWatch) -> None:
        """Take out an imported watch and its labels. A wearer who has nothing else goes too."""
        if not watch.imported:
            raise BuddylineError("Only an import can be removed. This watch was recorded live.")
        with self.writing(wearer_id) as folder:
            known = watches.load(folder)
            if watch.id in known:  # After a crash half-way, it must not pass for a whole import.
                known[watch.id].ended.clear()
                watches.save(folder, known)
            span_us = watch.start_us - parquet.HOUR_US, watch.end_us + parquet.HOUR_US
            for table in [path for path in folder.iterdir() if path.is_dir()]:
                parquet.remove_watch(table, watch.id, *span_us)
            _remove_entered(folder, watch.id)
            known.pop(watch.id, None)
            watches.save(folder, known)
            if not (known or spool.files_in(folder) or any(folder.rglob("*.parquet"))):
                shutil.rmtree(folder)

    def erase(self, wearer_id: str) -> None:
        """Remove all that is kept on a wearer, labels included, and refuse whatever still comes."""
        folder, marker = _places(self._root, wearer_id)
        marker.parent.mkdir(parents=True, exist_ok=True)
        marker.touch()
        sync(marker.parent)
        with locked(folder):
            shutil.rmtree(folder)


def labels_file(wearer_folder: Path, watch_id: str) -> Path:
    """Where a watch's labels are kept."""
    return _watch_file(wearer_folder, "labels", watch_id)


def outcomes_file(wearer_folder: Path, watch_id: str) -> Path:
    """Where the outcomes of a watch's alerts are kept."""
    return _watch_file(wearer_folder, "outcomes", watch_id)


def _watch_file(wearer_folder: Path, kind: str, watch_id: str) -> Path:
    return wearer_folder / f"{kind}-{sha256(watch_id.encode()).hexdigest()[:16]}.json"


def _remove_entered(wearer_folder: Path, watch_id: str) -> None:
    """What people have entered on a watch goes with it."""
    for file in (labels_file, outcomes_file):
        file(wearer_folder, watch_id).unlink(missing_ok=True)


@lru_cache(maxsize=8192)
def _places(root: Path, wearer_id: str) -> tuple[Path, Path]:
    """A wearer's folder, and the marker of their erasure, which does not spell out their id."""
    digest = sha256(wearer_id.encode()).hexdigest()
    name = quote(wearer_id, safe="")
    if len(name) > 240:
        raise BuddylineError(f"The id {wearer_id[:40]!r}… is too long to name a folder.")
    return root / f"{_PREFIX}{name}", root / ".erased" / digest


def _batches(entries: Iterable[spool.Entry]) -> Iterator[list[spool.Entry]]:
    batch: list[spool.Entry] = []
    size = 0
    for entry in entries:
        batch.append(entry)
        size += len(entry[1])
        if size > BATCH_BYTES:
            yield batch
            batch = []
            size = 0
    if batch:
        yield batch


def _store(folder: Path, wearer_id: str, entries: Iterable[spool.Entry]) -> None:
    for batch in map(Batch, _batches(entries)):
        for name in table_streams():
            if (rows := batch.table(name)) is not None and len(rows):
                parquet.store(folder / name, rows, wearer_id)
        watches.save(folder, watches.extend(watches.load(folder), batch))


def _written_us(day: Path) -> float:
    return max((path.stat().st_mtime for path in day.glob("*.parquet")), default=0) * 1e6
