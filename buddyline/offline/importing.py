"""Analyses a recording straight into the history. It passes no topic, so nothing live sees it."""

from collections.abc import Callable, Iterator
from hashlib import sha256
from itertools import chain
from typing import Any, NamedTuple

import msgspec
import numpy as np

from buddyline.errors import BuddylineError
from buddyline.offline.pipeline import Pipeline
from buddyline.offline.recordings import stamp_recording
from buddyline.readers.recording import Recording
from buddyline.stage.streams import stream_of
from buddyline.store.history import History, RecordedWatch, spool
from buddyline.store.records import check_id
from buddyline.v1.header_pb2 import Wearer
from buddyline.v1.risk_pb2 import Alerts
from buddyline.v1.signals_pb2 import Signals


class Imported(NamedTuple):
    watch: RecordedWatch
    is_new: bool


class ImportProgress(msgspec.Struct):
    watch: RecordedWatch
    """As it will be when it is whole."""
    share: float
    is_resumed: bool
    """The history held some of it before this import began."""


def import_recording(
    history: History,
    recording: Recording,
    wearer_id: str,
    wearer: Wearer,
    *,
    on_progress: Callable[[ImportProgress], object] = lambda _: None,
    **options: Any,
) -> Imported:
    """Store a recording as one watch under its own dates. `options` are those of `Pipeline`.

    The watch's id comes from the samples, so a second import changes nothing, and one that was cut
    short is finished by the next. `on_progress` is first called before anything is stored.
    """
    check_id("wearer", wearer_id)
    if recording.start_us is None:
        raise BuddylineError(
            f"{recording.name} does not say when it began. Give its start time "
            "(--start 2026-03-01T14:30Z)."
        )
    watch_id = f"{wearer_id}-import-{_fingerprint(recording)}"
    known = history.open(wearer_id).watches() if history.folder(wearer_id).is_dir() else []
    stored = next((watch for watch in known if watch.id == watch_id), None)
    if stored and not stored.awaited():
        return Imported(stored, is_new=False)
    start_us = recording.start_us
    length_us = round(recording.duration_s * 1e6)
    whole = RecordedWatch(
        watch_id, start_us, start_us + length_us, wearer.profile, wearer.placement, True, 0
    )

    def entries() -> Iterator[spool.Entry]:
        pipeline = Pipeline(**options)
        for frame in stamp_recording(recording, wearer):
            share = frame.frame.device_time_us / max(length_us, 1)
            on_progress(ImportProgress(whole, share, is_resumed=stored is not None))
            header = frame.header
            header.wearer_id = wearer_id
            header.id = f"{watch_id}/{frame.frame.sequence}"
            header.watch.id = watch_id
            header.watch.imported = True
            for message in chain([frame], pipeline.push(frame)):
                for alert in message.results if isinstance(message, Alerts) else ():
                    alert.sounding = False
                if isinstance(message, Signals):
                    data = spool.slimmed(Signals.FromString(message.SerializeToString()))
                else:
                    data = message.SerializeToString()
                if data and (stream := stream_of(message)) not in ("status", "commands"):
                    yield stream, data

    history.add(wearer_id, entries())
    return Imported(history.open(wearer_id).watch(watch_id), is_new=True)


def _fingerprint(recording: Recording) -> str:
    digest = sha256(f"{recording.start_us}/{recording.presses}".encode())
    for track in recording.tracks:
        digest.update(f"{track.kind}/{track.site}/{track.name}/{track.rate_hz}".encode())
        digest.update(f"/{track.start_s}/{track.unit}".encode())
        digest.update(np.ascontiguousarray(track.samples).data)
    return digest.hexdigest()[:16]
