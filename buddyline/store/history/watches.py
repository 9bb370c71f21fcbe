"""`watches.json`: which watches a wearer's history holds, so that listing them opens no table."""

from pathlib import Path

import msgspec
import numpy as np

from buddyline.errors import BuddylineError
from buddyline.stage.service import chosen_services
from buddyline.stage.streams import LIVE_ONLY, all_streams
from buddyline.store.history.arrow import (
    to_numpy,
)
from buddyline.store.history.columns import Batch
from buddyline.store.history.disk import replacing
from buddyline.wall_clock import now_us

VERSION = 1


class RecordedWatch(msgspec.Struct):
    id: str
    start_us: int
    end_us: int
    """The time of its newest data."""
    profile: str
    placement: str
    imported: bool
    written_us: int
    ended: set[str] = set()
    """The streams whose last message of this watch is recorded."""
    team: str | None = None
    """The wearer's, when its newest data came. `None` in a history that did not keep it."""

    @property
    def duration_s(self) -> float:
        return (self.end_us - self.start_us) / 1e6

    def awaited(self, services: str = "") -> set[str]:
        """The streams of these services (empty: of all) that have not yet ended the watch."""
        return {s.stream or s.name for s in chosen_services(services) if s.stage} - self.ended


class _Index(msgspec.Struct):
    version: int
    watches: list[RecordedWatch]


Watches = dict[str, RecordedWatch]


def load(wearer_folder: Path) -> Watches:
    path = wearer_folder / "watches.json"
    try:
        index = msgspec.json.decode(path.read_bytes(), type=_Index)
    except FileNotFoundError:
        return {}
    if index.version != VERSION:
        raise BuddylineError(
            f"This history's {path.name} has format {index.version}. Upgrade Buddyline to read it."
        )
    return {watch.id: watch for watch in index.watches}


def save(wearer_folder: Path, watches: Watches) -> None:
    with replacing(wearer_folder / "watches.json") as file:
        file.write(msgspec.json.encode(_Index(VERSION, list(watches.values())), order="sorted"))


def extend(watches: Watches, batch: Batch) -> Watches:
    """Add what a batch says. Commands and status go on after a watch, so they do not stretch it."""
    time_us = now_us()
    for stream in all_streams():
        if (stream in LIVE_ONLY and stream != "alerts") or not batch.messages(stream):
            continue
        watch_ids, _, times_us, _, ends = batch.stamps(stream)
        codes = to_numpy(watch_ids.dictionary_encode().indices)
        for code in np.unique(codes):
            newest = int(np.argmax(np.where(codes == code, times_us, np.iinfo(np.int64).min)))
            header = batch.messages(stream)[newest].header
            if not header.watch.id:
                continue
            wearer = header.wearer
            start_us = header.watch.start_us
            details = wearer.profile, wearer.placement, header.watch.imported, time_us
            watch = watches.setdefault(
                header.watch.id, RecordedWatch(header.watch.id, start_us, start_us, *details)
            )
            watch.written_us = time_us
            watch.team = wearer.team
            if ends[codes == code].any():
                watch.ended.add(stream)
            if stream != "alerts":
                watch.end_us = max(watch.end_us, header.time_us)
    return watches
