"""Decides what is spooled, and when a spool becomes Parquet. It knows no Kafka and no clock."""

import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import Protocol

from google.protobuf.message import DecodeError
from prometheus_client import Counter

from buddyline.errors import BuddylineError
from buddyline.logs import log
from buddyline.store.history import History, spool
from buddyline.store.history.folders import Erased
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.signals_pb2 import Signals

ENDED_QUIET_S = 4.0
"""Once a watch has ended, this long a pause means that the stages are done with it."""
QUIET_S = 120.0
SPOOL_BYTES = 16_000_000
TIDY_EVERY_S = 3600.0
RETRY_S = 300.0

FAILURES = Counter("buddyline_recorder_failures", "Work that had to be put off.", ["work"])


class Record(Protocol):
    """The part of a Kafka record that is stored."""

    key: bytes | None
    value: bytes | None


@dataclass
class _Unsealed:
    due_s: float
    quiet_s: float
    """When it is due if nothing more comes."""
    retry_s: float = 0.0

    @property
    def at_s(self) -> float:
        return max(self.retry_s, min(self.due_s, self.quiet_s))


class Recorder:
    """Times are seconds since 1970."""

    def __init__(self, history: History, seal_s: float, retention_days: float = 0) -> None:
        self._history = history
        self._seal_s = seal_s
        self._retention_days = retention_days
        self._unsealed = {w: _Unsealed(0, 0) for w in history.wearers() if history.has_spool(w)}
        self._ended: set[str] = set()
        self._untidy: list[str] = []
        self._tidied_s = -inf

    def take(self, batches: Iterable[tuple[str, Iterable[Record]]], now_s: float) -> None:
        """Spool each stream's records. After an `OSError`, call it again with the same ones."""
        spooled: dict[bytes | None, list[spool.Entry]] = defaultdict(list)
        for stream, records in batches:
            is_plain = stream not in ("signals", "commands")
            for record in records:
                if data := record.value if is_plain else self._inspect(stream, record):
                    spooled[record.key].append((stream, data))
        for key, entries in spooled.items():
            self._append(_wearer_id(key), entries, now_s)

    def work(self, now_s: float) -> bool:
        """Seal the most overdue spool, or else tidy one wearer. False if nothing was due."""
        due = {w: state.at_s for w, state in self._unsealed.items()}
        if due and due[wearer_id := min(due, key=due.__getitem__)] <= now_s:
            self._seal(wearer_id, now_s)
            return True
        if not self._untidy and now_s - self._tidied_s >= TIDY_EVERY_S:
            self._untidy = self._history.wearers()
            self._tidied_s = now_s
        if not self._untidy:
            return False
        wearer_id = self._untidy.pop()
        try:
            self._history.tidy(wearer_id, round(now_s * 1e6), self._retention_days)
        except Erased:
            pass
        except Exception:  # One wearer's damaged file must not stop the rest.
            log.exception("history could not be tidied", wearer_id=wearer_id)
            FAILURES.labels("tidy").inc()
        return True

    def finish(self) -> None:
        """Make every spool due, and leave tidying to the next start."""
        self._unsealed = {wearer_id: _Unsealed(0, 0) for wearer_id in self._unsealed}
        self._untidy = []
        self._tidied_s = inf

    def _inspect(self, stream: str, record: Record) -> bytes | None:
        wearer_id = _wearer_id(record.key)
        try:
            if stream == "signals":
                signals = Signals.FromString(record.value or b"")
                (self._ended.add if signals.header.watch_ended else self._ended.discard)(wearer_id)
                return spool.slimmed(signals)
            if Command.FromString(record.value or b"").action == Command.ACTION_ERASE:
                self._history.erase(wearer_id)
        except (DecodeError, BuddylineError) as error:
            log.warning("a message is left out", stream=stream, cause=str(error))
            return None
        return record.value

    def _append(self, wearer_id: str, entries: list[spool.Entry], now_s: float) -> None:
        try:
            size_bytes = self._history.append(wearer_id, entries)
        except Erased:
            return
        except BuddylineError as error:
            log.warning("messages are left out", count=len(entries), cause=str(error))
            return
        if (state := self._unsealed.get(wearer_id)) is None:
            # Each wearer has their own moment in the period, so a fleet is not sealed all at once.
            phase_s = zlib.crc32(wearer_id.encode()) / 2**32 * self._seal_s
            wait_s = (phase_s - now_s) % self._seal_s
            state = self._unsealed[wearer_id] = _Unsealed(now_s + wait_s, inf)
        state.quiet_s = now_s + (ENDED_QUIET_S if wearer_id in self._ended else QUIET_S)
        if size_bytes > SPOOL_BYTES:
            state.due_s = 0

    def _seal(self, wearer_id: str, now_s: float) -> None:
        del self._unsealed[wearer_id]
        try:
            self._history.seal(wearer_id)
        except Erased:
            pass
        except Exception:  # The spool keeps all of it, and readers see the spool.
            log.exception("a spool could not be sealed", wearer_id=wearer_id)
            FAILURES.labels("seal").inc()
            self._unsealed[wearer_id] = _Unsealed(0, 0, now_s + RETRY_S)


def _wearer_id(key: bytes | None) -> str:
    return (key or b"").decode(errors="replace")
