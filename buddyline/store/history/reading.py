"""Reads one wearer's history: the Parquet files together with what is still in the spool."""

import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from math import inf
from pathlib import Path

import numpy as np
import pyarrow as pa

from buddyline.errors import BuddylineError
from buddyline.stage.streams import LIVE_ONLY, all_streams
from buddyline.store.history import parquet, spool, watches
from buddyline.store.history.arrow import (
    from_numpy,
)
from buddyline.store.history.columns import Batch
from buddyline.store.history.watches import RecordedWatch

_ATTEMPTS = 3


class NotRecorded(BuddylineError):
    """The history has no such wearer or watch."""


class Recorded:
    """One wearer's history, with at least all that had been spooled when it was opened.

    It holds up no writer. The spool is read first and is removed last, so a seal hides nothing.
    Threads may share it. With `streams`, the rest of the spool is passed over, which is faster.
    """

    def __init__(self, folder: Path, wearer_id: str, streams: Collection[str] = ()) -> None:
        self.wearer_id = wearer_id
        self._folder = folder
        self._decoding = threading.Lock()
        chunks = (chunk for path in spool.files_in(folder) for chunk in spool.chunks(path))
        self._batch = Batch(e for chunk in chunks for e in chunk if not streams or e[0] in streams)
        self._spooled: dict[str, pa.Table | None] = {}

    def watches(self) -> list[RecordedWatch]:
        """Its watches, oldest first."""
        with self._decoding:
            found = watches.extend(watches.load(self._folder), self._batch)
        return sorted(found.values(), key=lambda watch: watch.start_us)

    def watch(self, watch_id: str) -> RecordedWatch:
        """The watch with this id."""
        known = {watch.id: watch for watch in self.watches()}
        if watch_id not in known:
            raise NotRecorded(
                f"{self.wearer_id!r} has no recorded watch {watch_id!r}. "
                f"The newest are: {', '.join(list(known)[-5:]) or 'none'}."
            )
        return known[watch_id]

    def spooled_count(self, watch_id: str) -> int:
        """How many spooled messages came of a watch's data, and not of the clock or an operator."""
        with self._decoding:
            stamps = [self._batch.stamps(name) for name in all_streams() if name not in LIVE_ONLY]
        pairs = (zip(s[0].to_pylist(), s[3].to_pylist(), strict=True) for s in stamps)
        return sum(own == watch_id and lane != "clock" for own, lane in chain(*pairs))

    def table(
        self,
        name: str,
        start_us: float = -inf,
        end_us: float = inf,
        *,
        watch_id: str | None = None,
        columns: Sequence[str] | None = None,
    ) -> pa.Table | None:
        """The rows from `start_us` to `end_us` in order of time, or `None` if there are none."""
        parts = list(self._stored(name, start_us, end_us, partial(parquet.read, columns=columns)))
        if (spooled := self._from_spool(name)) is not None:
            parts.append(spooled.select(parquet.narrowed(spooled.schema.names, columns)))
        wanted = []
        for part in parts:
            time_us = parquet.times_us(part)
            keep = (time_us >= start_us) & (time_us <= end_us)
            if watch_id is not None:
                keep &= parquet.matches(part, "watch_id", watch_id)
            if keep.any():
                wanted.append(part if keep.all() else part.filter(from_numpy(keep)))
        return parquet.merge(wanted) if wanted else None

    def pieces(
        self, name: str, start_us: float = -inf, end_us: float = inf, *, watch_id: str | None = None
    ) -> Iterator[pa.Table]:
        """As `table`, a day at a time (frames: an hour), so that any length fits in memory."""
        day_starts = {day_us for day_us, _ in parquet.days(self._folder / name)}
        if (spooled := self._from_spool(name)) is not None:
            days = np.unique(parquet.times_us(spooled) // parquet.DAY_US)
            day_starts.update((days * parquet.DAY_US).tolist())
        step_us = parquet.HOUR_US if name == "frames" else parquet.DAY_US
        for day_us in sorted(day_starts):
            for first_us in range(day_us, day_us + parquet.DAY_US, step_us):
                span = max(start_us, first_us), min(end_us, first_us + step_us - 1)
                rows = self.table(name, *span, watch_id=watch_id) if span[0] <= span[1] else None
                if rows is not None:
                    yield rows

    def scan(
        self, name: str, columns: Sequence[str], start_us: float = -inf, end_us: float = inf
    ) -> Iterator[pa.Table]:
        """Just these columns, with text as dictionaries, for going through much history fast.

        Unlike `table` it neither cuts nor merges: rows may lie outside the stretch, and repeat.
        """
        yield from self._stored(
            name, start_us, end_us, partial(parquet.read_coded, columns=columns)
        )
        if (spooled := self._from_spool(name)) is not None:
            yield parquet.coded(spooled.select(columns))

    def _from_spool(self, name: str) -> pa.Table | None:
        with self._decoding:
            if name not in self._spooled:
                self._spooled[name] = self._batch.table(name)
            return self._spooled[name]

    def _stored(
        self, name: str, start_us: float, end_us: float, read: Callable[[Path], pa.Table]
    ) -> Iterator[pa.Table]:
        for day_us, day in parquet.days(self._folder / name):
            for _ in range(_ATTEMPTS):
                with suppress(FileNotFoundError):  # The day was compacted under us.
                    paths = parquet.files_of_day(day_us, day, start_us, end_us)
                    parts = [read(path) for path in paths]
                    break
            else:
                raise BuddylineError(
                    f"The {name} history of {self.wearer_id!r} keeps changing. Try again."
                )
            yield from parts
