"""The registry of wearers and devices, in Redis.

Each record is JSON under `buddyline:registry:wearer:ID` or `buddyline:registry:device:ID`. The
sorted set `buddyline:registry:changes` numbers each record's last change, so that a cache reads
only what is new. Each change of a wearer's details or of a device also goes into the audit log.
"""

import hashlib
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any, Self, TypeVar

import msgspec
import redis

from buddyline.errors import BuddylineError
from buddyline.settings import Settings
from buddyline.store.accounts import team_key
from buddyline.store.audit import Act, Audit, local_user
from buddyline.store.conflicts import check_version
from buddyline.store.connections import connect_redis
from buddyline.store.record_changes import device_acts, wearer_acts
from buddyline.store.records import (
    REGISTRY_VERSION,
    DeviceRecord,
    WearerRecord,
    check_id,
    refuse_twin,
)
from buddyline.wall_clock import now_us

PREFIX = "buddyline:registry:"
CHANGES = f"{PREFIX}changes"

_Record = TypeVar("_Record", WearerRecord, DeviceRecord)
_KINDS: dict[type[Any], str] = {WearerRecord: "wearer", DeviceRecord: "device"}
_ACTS: dict[type[Any], Callable[[Any, Any], Iterable[Act]]] = {
    WearerRecord: wearer_acts,
    DeviceRecord: device_acts,
}

# A change's number is Redis's own clock, or one more than the last. So it still rises after a wipe.
_NOTE_CHANGE = """
local now = redis.call('TIME')
local last = redis.call('ZRANGE', KEYS[1], -1, -1, 'WITHSCORES')[2] or 0
local number = math.max(now[1] * 1000000 + now[2], last + 1)
redis.call('ZADD', KEYS[1], string.format('%d', number), ARGV[1])
"""


class RegistryUnavailable(BuddylineError):
    """Redis does not answer."""


def hash_token(token: str) -> str:
    """What is stored of a token."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


class Registry:
    """Reads and changes the registry. Every change is atomic.

    A change that names a `version` is refused unless that is the record's `set_up_version`.
    """

    def __init__(self, settings: Settings, timeout_s: float = 2.0) -> None:
        self.redis = connect_redis(settings, registry=True, timeout_s=timeout_s)
        self._settings = settings
        self._user = ""

    def acting_as(self, user: str) -> Self:
        """The same registry, with changes logged under this name instead of the local user's."""
        own = copy(self)
        own._user = user
        return own

    @property
    def user(self) -> str:
        """Under whose name changes are logged."""
        return self._user or local_user()

    def note(self, acts: Iterable[Act]) -> None:
        """Log what has been done."""
        Audit(self._settings.console_folder).note_if_possible(self.user, acts)

    def team(self, name: str) -> str:
        """A team as its wearers spell it. One without wearers is refused, as a likely slip."""
        teams = {team_key(own.team): own.team for own in self.wearers() if not own.retired}
        if team_key(name) not in teams:
            whom = f"is in the team {name!r}" if team_key(name) else "is without a team"
            known = ", ".join(sorted(filter(None, teams.values()))) or "none yet"
            raise BuddylineError(f"No wearer {whom}. The teams are: {known}.")
        return teams[team_key(name)]

    def wearers(self) -> list[WearerRecord]:
        """Everyone who is enrolled, by id. The retired are among them."""
        found = [r for r in self.changes()[1] if isinstance(r, WearerRecord) and not r.erased]
        return sorted(found, key=lambda record: record.id)

    def erased(self) -> list[str]:
        """The ids of those who have been erased."""
        return [r.id for r in self.changes()[1] if isinstance(r, WearerRecord) and r.erased]

    def devices(self) -> list[DeviceRecord]:
        """Every device, by id. The removed are among them."""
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
            self.refuse_twin_wearer(wearer.id)
            return wearer

        return self._change(WearerRecord, check_id("wearer", wearer.id), add, is_new=True)

    def refuse_twin_wearer(self, wearer_id: str) -> None:
        """A recording can be imported for somebody who is not enrolled, so the history counts."""
        refuse_twin("wearer", wearer_id, self._ids_like(WearerRecord, wearer_id))
        folders = self._settings.history_folder.glob(f"*/wearer={_in_any_case(wearer_id)}")
        refuse_twin("wearer", wearer_id, [path.name.partition("=")[2] for path in folders])

    def update_wearer(
        self, wearer_id: str, change: Callable[[WearerRecord], object], version: str | None = None
    ) -> WearerRecord:
        """Let `change` edit a wearer in place. It runs again if someone else wrote meanwhile."""

        def update(known: WearerRecord | None) -> WearerRecord:
            wearer = _existing(WearerRecord, wearer_id, known)
            check_version(wearer.name or wearer.id, wearer.set_up_version, version)
            was_retired = wearer.retired
            change(wearer)
            if wearer.retired and wearer.open_watch and not was_retired:
                raise BuddylineError(
                    f"{wearer.name or wearer.id} is on watch. End the watch first."
                )
            wearer.check()
            return wearer

        wearer = self._change(WearerRecord, wearer_id, update)
        for device in self.devices() if wearer.retired else ():
            if device.wearer_id == wearer_id:
                self.assign(device.id, None)
        return wearer

    def add_device(
        self,
        device_id: str,
        *,
        sends_recordings: bool = False,
        wearer_id: str | None = None,
        may_be_twin: bool = False,
        team: str | None = None,
    ) -> str:
        """Enrol a device and return its token, which is not stored and cannot be shown again.

        With `team` it is a site sensor.
        """
        if team is not None and wearer_id:
            raise BuddylineError("A device belongs to a wearer or to a team, not to both.")
        team = None if team is None else self.team(team)
        token = _new_token()
        self._check_can_wear(wearer_id)

        def add(known: DeviceRecord | None) -> DeviceRecord:
            if known and not known.removed:
                raise BuddylineError(
                    f"The device {device_id} is already enrolled. "
                    f"`buddyline device token {device_id}` gives it a new token."
                )
            alike = filter(None, map(self.find_device, self._ids_like(DeviceRecord, device_id)))
            if not may_be_twin:
                refuse_twin("device", device_id, [own.id for own in alike if not own.removed])
            past = known.assignments if known else []
            device = DeviceRecord(device_id, hash_token(token), sends_recordings, past, team=team)
            if wearer_id:
                device.hand_to(wearer_id, now_us())
            return device

        self._change(DeviceRecord, check_id("device", device_id), add, is_new=True)
        return token

    def new_token(self, device_id: str, version: str | None = None) -> str:
        """Replace a device's token."""
        token = _new_token()
        digest = hash_token(token)
        self._update_device(device_id, lambda d: setattr(d, "token_sha256", digest), version)
        return token

    def revoke(self, device_id: str, version: str | None = None) -> None:
        """Take a device's token away. Gateways notice within a second."""
        self._update_device(device_id, lambda d: setattr(d, "token_sha256", ""), version)

    def remove_device(self, device_id: str, version: str | None = None) -> None:
        """Revoke it, take it back, and take it off the lists. Its id can be enrolled again."""

        def remove(device: DeviceRecord) -> None:
            device.token_sha256 = ""
            device.removed = True
            device.hand_to(None, max([now_us(), *(own.since_us for own in device.assignments)]))

        self._update_device(device_id, remove, version)

    def assign(
        self,
        device_id: str,
        wearer_id: str | None,
        since_us: int | None = None,
        version: str | None = None,
    ) -> None:
        """Hand a device over, or with `None` take it back. Earlier samples stay whose they were."""
        self._check_can_wear(wearer_id)

        def assign(device: DeviceRecord) -> None:
            if wearer_id and device.team is not None:
                raise BuddylineError(f"{device_id} is a site sensor, which nobody wears.")
            if wearer_id and not device.token_sha256:
                raise BuddylineError(
                    f"{device_id} is revoked, so nothing that it sends would be seen. "
                    "Give it a new token first, or hand out another."
                )
            device.hand_to(wearer_id, now_us() if since_us is None else since_us)

        self._update_device(device_id, assign, version)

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

    def _ids_like(self, kind: type[_Record], record_id: str) -> list[str]:
        """The ids that are the same but for case."""
        pattern = f"{_KINDS[kind]}:{_in_any_case(record_id)}"
        with reachable():
            found = list(self.redis.zscan_iter(CHANGES, pattern, count=10_000))
        return [name.decode().partition(":")[2] for name, _ in found]

    def _check_can_wear(self, wearer_id: str | None) -> None:
        if wearer_id is not None:
            self.wearer(wearer_id).check_in_crew()

    def _update_device(
        self, device_id: str, change: Callable[[DeviceRecord], object], version: str | None
    ) -> None:
        def update(known: DeviceRecord | None) -> DeviceRecord:
            device = _existing(DeviceRecord, device_id, known)
            check_version(device_id, device.set_up_version, version)
            change(device)
            return device

        self._change(DeviceRecord, device_id, update)

    def _change(
        self,
        kind: type[_Record],
        record_id: str,
        change: Callable[[_Record | None], _Record],
        *,
        is_new: bool = False,
    ) -> _Record:
        """Write and log. A new id is checked again if any record, maybe a twin, came meanwhile."""
        before, after = self._write(kind, record_id, change, [CHANGES] if is_new else [])
        self.note(_ACTS[kind](before, after))
        return after

    def _write(
        self,
        kind: type[_Record],
        record_id: str,
        change: Callable[[_Record | None], _Record],
        also_watched: Iterable[str] = (),
    ) -> tuple[_Record | None, _Record]:
        """Returns the record before and after."""
        name = f"{_KINDS[kind]}:{record_id}"

        def transact(pipe: Any) -> tuple[_Record | None, _Record]:
            value = pipe.get(PREFIX + name)
            record = change(_decode(kind, value) if value else None)
            pipe.multi()
            pipe.set(PREFIX + name, msgspec.json.encode(record))
            pipe.eval(_NOTE_CHANGE, 1, CHANGES, name)
            return _decode(kind, value) if value else None, record

        with reachable():
            records: tuple[_Record | None, _Record] = self.redis.transaction(
                transact, PREFIX + name, *also_watched, value_from_callable=True
            )
        return records


@contextmanager
def reachable() -> Iterator[None]:
    """Turn Redis's errors into one that names the cure."""
    try:
        yield
    except redis.RedisError as error:
        raise RegistryUnavailable(
            f"Redis does not answer ({error}). Is the stack up? Try `buddyline status`."
        ) from error


def _new_token() -> str:
    return f"bl_{secrets.token_urlsafe(32)}"


def _in_any_case(record_id: str) -> str:
    """A glob pattern, which Redis and `pathlib` read alike."""
    return "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else c for c in record_id)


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
    if record is None or (isinstance(record, DeviceRecord) and record.removed):
        raise BuddylineError(f"No {what} is called {record_id!r}. See `buddyline {what} list`.")
    if isinstance(record, WearerRecord) and record.erased:
        raise BuddylineError(f"The wearer {record_id} was erased, and the id cannot be used again.")
    return record
