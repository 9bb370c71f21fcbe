"""The registry of wearers and devices, in Redis.

Each record is JSON under `buddyline:registry:wearer:ID` or `buddyline:registry:device:ID`. The
sorted set `buddyline:registry:changes` numbers each record's last change, so that a cache reads
only what is new.
"""

import hashlib
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import msgspec
import redis

from buddyline.errors import BuddylineError
from buddyline.settings import Settings
from buddyline.store.connections import connect_redis
from buddyline.store.records import (
    REGISTRY_VERSION,
    REMEMBERED_ASSIGNMENTS,
    Assignment,
    DeviceRecord,
    WearerRecord,
    check_id,
)

PREFIX = "buddyline:registry:"
CHANGES = f"{PREFIX}changes"

_Record = TypeVar("_Record", WearerRecord, DeviceRecord)
_KINDS: dict[type[Any], str] = {WearerRecord: "wearer", DeviceRecord: "device"}

# A change's number is Redis's own clock, or one more than the last. So it still rises after a wipe.
_NOTE_CHANGE = """
local now = redis.call('TIME')
local last = redis.call('ZRANGE', KEYS[1], -1, -1, 'WITHSCORES')[2] or 0
local number = math.max(now[1] * 1000000 + now[2], last + 1)
redis.call('ZADD', KEYS[1], string.format('%d', number), ARGV[1])
"""


class RegistryUnavailable(BuddylineError):
    """Redis does not answer."""


def now_us() -> int:
    """UTC in microseconds since 1970."""
    return time.time_ns() // 1000


def hash_token(token: str) -> str:
    """What is stored of a token."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


class Registry:
    """Reads and changes the registry. Every change is atomic."""

    def __init__(self, settings: Settings, timeout_s: float = 2.0) -> None:
        self.redis = connect_redis(settings, registry=True, timeout_s=timeout_s)

    def wearers(self) -> list[WearerRecord]:
        """Everyone who is enrolled, by id."""
        found = [r for r in self.changes()[1] if isinstance(r, WearerRecord) and not r.erased]
        return sorted(found, key=lambda record: record.id)

    def erased(self) -> list[str]:
        """The ids of those who have been erased."""
        return [r.id for r in self.changes()[1] if isinstance(r, WearerRecord) and r.erased]

    def devices(self) -> list[DeviceRecord]:
        """Every device, by id."""
        found = [record for record in self.changes()[1] if isinstance(record, DeviceRecord)]
        return sorted(found, key=lambda record: record.id)

    def find_wearer(self, wearer_id: str) -> WearerRecord | None:
        """A wearer or their tombstone, if there is either."""
        return self._find(WearerRecord, wearer_id)

    def find_device(self, device_id: str) -> DeviceRecord | None:
        """A device, if it is enrolled."""
        return self._find(DeviceRecord, device_id)

    def wearer(self, wearer_id: str) -> WearerRecord:
        """A wearer who must be enrolled."""
        return _existing(WearerRecord, wearer_id, self.find_wearer(wearer_id))

    def add_wearer(self, wearer: WearerRecord) -> WearerRecord:
        """Enrol a new wearer."""

        def add(known: WearerRecord | None) -> WearerRecord:
            if known:
                _existing(WearerRecord, wearer.id, known)
                raise BuddylineError(f"The wearer {wearer.id} is already enrolled.")
            wearer.check()
            return wearer

        return self._write(WearerRecord, check_id("wearer", wearer.id), add)

    def update_wearer(
        self, wearer_id: str, change: Callable[[WearerRecord], object]
    ) -> WearerRecord:
        """Let `change` edit a wearer in place. It runs again if someone else wrote meanwhile."""

        def update(known: WearerRecord | None) -> WearerRecord:
            wearer = _existing(WearerRecord, wearer_id, known)
            change(wearer)
            wearer.check()
            return wearer

        return self._write(WearerRecord, wearer_id, update)

    def add_device(self, device_id: str, *, sends_recordings: bool = False) -> str:
        """Enrol a device and return its token, which is not stored and cannot be shown again."""

        def add(known: DeviceRecord | None) -> DeviceRecord:
            if known:
                raise BuddylineError(
                    f"The device {device_id} is already enrolled. "
                    f"`buddyline device token {device_id}` gives it a new token."
                )
            return DeviceRecord(device_id, sends_recordings=sends_recordings)

        self._write(DeviceRecord, check_id("device", device_id), add)
        return self.new_token(device_id)

    def new_token(self, device_id: str) -> str:
        """Replace a device's token."""
        token = f"bl_{secrets.token_urlsafe(32)}"
        self._update_device(device_id, lambda d: setattr(d, "token_sha256", hash_token(token)))
        return token

    def revoke(self, device_id: str) -> None:
        """Take a device's token away. Gateways notice within a second."""
        self._update_device(device_id, lambda device: setattr(device, "token_sha256", ""))

    def assign(self, device_id: str, wearer_id: str | None, since_us: int | None = None) -> None:
        """Hand a device over, or with `None` take it back. Earlier samples stay whose they were."""
        if wearer_id is not None:
            self.wearer(wearer_id)
        new = Assignment(now_us() if since_us is None else since_us, wearer_id)

        def assign(device: DeviceRecord) -> None:
            in_order = sorted([*device.assignments, new], key=lambda a: a.since_us)
            device.assignments = in_order[-REMEMBERED_ASSIGNMENTS:]

        self._update_device(device_id, assign)

    def changes(self, after: int = 0) -> tuple[int, list[WearerRecord | DeviceRecord]]:
        """The records changed since the change numbered `after`, and the newest change's number."""
        with reachable():
            changed = self.redis.zrangebyscore(CHANGES, f"({after}", "+inf", withscores=True)
            if not changed:
                return after, []
            values = self.redis.mget([PREFIX.encode() + name for name, _ in changed])
        records = [
            _decode(WearerRecord, value)
            if name.startswith(b"wearer:")
            else _decode(DeviceRecord, value)
            for (name, _), value in zip(changed, values, strict=True)
            if value
        ]
        return int(changed[-1][1]), records

    def put(self, record: _Record) -> None:
        """Store a record as it is, for a restore or a tombstone."""
        self._write(type(record), record.id, lambda _: record)

    def _find(self, kind: type[_Record], record_id: str) -> _Record | None:
        with reachable():
            value = self.redis.get(f"{PREFIX}{_KINDS[kind]}:{record_id}")
        return _decode(kind, value) if value else None

    def _update_device(self, device_id: str, change: Callable[[DeviceRecord], object]) -> None:
        def update(known: DeviceRecord | None) -> DeviceRecord:
            device = _existing(DeviceRecord, device_id, known)
            change(device)
            return device

        self._write(DeviceRecord, device_id, update)

    def _write(
        self, kind: type[_Record], record_id: str, change: Callable[[_Record | None], _Record]
    ) -> _Record:
        name = f"{_KINDS[kind]}:{record_id}"

        def transact(pipe: Any) -> _Record:
            value = pipe.get(PREFIX + name)
            record = change(_decode(kind, value) if value else None)
            pipe.multi()
            pipe.set(PREFIX + name, msgspec.json.encode(record))
            pipe.eval(_NOTE_CHANGE, 1, CHANGES, name)
            return record

        with reachable():
            record: _Record = self.redis.transaction(
                transact, PREFIX + name, value_from_callable=True
            )
        return record


@contextmanager
def reachable() -> Iterator[None]:
    """Turn Redis's errors into one that names the cure."""
    try:
        yield
    except redis.RedisError as error:
        raise RegistryUnavailable(
            f"Redis does not answer ({error}). Is the stack up? Try `buddyline status`."
        ) from error


def _decode(kind: type[_Record], value: bytes) -> _Record:
    record = msgspec.json.decode(value, type=kind)
    if record.version > REGISTRY_VERSION:
        raise BuddylineError(
            f"The registry's entry for {record.id} has version {record.version}, from a newer "
            "release of Buddyline. Upgrade this installation."
        )
    return record


def _existing(kind: type[_Record], record_id: str, record: _Record | None) -> _Record:
    what = _KINDS[kind]
    if record is None:
        raise BuddylineError(f"No {what} is called {record_id!r}. See `buddyline {what} list`.")
    if isinstance(record, WearerRecord) and record.erased:
        raise BuddylineError(f"The wearer {record_id} was erased, and the id cannot be used again.")
    return record
