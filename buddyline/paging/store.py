"""What the console and the notifiers tell each other through the registry's Redis.

Each key begins with `buddyline:paging:1:`. `contacts` is a `Stored` in JSON, and the only one worth
a backup. `outcomes` has each address's last `TryResult`, `tests` the tests that await a notifier,
`test:ID` a test's result, and `alive` is there while a notifier runs. None of them names a wearer.
"""

import secrets
import time
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from buddyline.errors import BuddylineError
from buddyline.paging.contacts import Contact, Contacts, spelling_of
from buddyline.settings import Settings
from buddyline.store.connections import connect_redis
from buddyline.store.registry import reachable
from buddyline.wall_clock import now_us

VERSION = 1
ALIVE_S = 20
TEST_WAIT_S = 25
"""Longer than a channel has to answer."""
_PREFIX = "buddyline:paging:1:"
_CONTACTS = f"{_PREFIX}contacts"
_OUTCOMES = f"{_PREFIX}outcomes"
_TESTS = f"{_PREFIX}tests"
_ALIVE = f"{_PREFIX}alive"


class Stored(msgspec.Struct):
    """The contacts that administrators keep in the console."""

    version: int = VERSION
    changed_us: int = 0
    """Of two copies, the one that was changed later counts."""
    link_key: str = ""
    """Signs the links in pages."""
    contacts: dict[str, Contact] = {}
    teams: dict[str, list[str]] = {}
    """They may also name contacts of the file."""

    def with_file(self, file: Contacts) -> Contacts:
        """Everybody. The file wins a name, and those whom it adds to a team are called last."""
        everybody = self.contacts | file.contacts
        teams = dict(file.teams)
        for team, names in self.teams.items():
            key = spelling_of(team, teams)
            order = dict.fromkeys([*names, *teams.get(key, [])])
            if known := [name for name in order if name in everybody]:
                teams[key] = known
        return Contacts(1, everybody, teams, file.heartbeat)


class TryResult(msgspec.Struct):
    """How a try to reach an address went."""

    channel: str
    time_us: int
    cause: str = ""
    """Empty if it arrived."""


class Test(msgspec.Struct):
    id: str
    contact: str
    by: str


class _Versioned(msgspec.Struct):
    version: int


def decode_stored(data: bytes) -> Stored:
    try:
        if (version := msgspec.json.decode(data, type=_Versioned).version) > VERSION:
            raise BuddylineError(f"The stored contacts have format {version}. Upgrade Buddyline.")
        return msgspec.json.decode(data, type=Stored)
    except msgspec.DecodeError as error:
        raise BuddylineError(f"The stored contacts are damaged: {error}.") from None


class PagingStore:
    """Each method raises `RegistryUnavailable` while Redis is down."""

    def __init__(self, settings: Settings) -> None:
        self._redis = connect_redis(settings, registry=True)

    def load(self) -> Stored:
        with reachable():
            return _decode(self._redis.get(_CONTACTS))

    def change(self, edit: Callable[[Stored], object]) -> Stored:
        """Let `edit` change them in place. It runs again if somebody else wrote meanwhile."""

        def stamp(stored: Stored) -> Stored:
            edit(stored)
            stored.changed_us = max(now_us(), stored.changed_us + 1)
            return stored

        return self._write(stamp)

    def reconcile(self, copy: Stored) -> Stored:
        """The stored contacts, once a notifier's `copy` has made good what Redis has lost."""

        def is_current(stored: Stored) -> bool:
            return bool(stored.link_key) and stored.changed_us >= copy.changed_us

        stored = self.load()
        return stored if is_current(stored) else self._write(lambda s: s if is_current(s) else copy)

    def outcomes(self) -> dict[str, TryResult]:
        """By `Address.key`."""
        with reachable():
            found = self._redis.hgetall(_OUTCOMES)
        return {key.decode(): msgspec.json.decode(v, type=TryResult) for key, v in found.items()}

    def report(self, outcomes: Mapping[str, TryResult]) -> None:
        """Say that a notifier runs, and what has come of its tries."""
        with reachable():
            self._redis.set(_ALIVE, 1, ex=ALIVE_S)
            for key, outcome in outcomes.items():
                self._redis.hset(_OUTCOMES, key, msgspec.json.encode(outcome))

    def has_notifier(self) -> bool:
        with reachable():
            return bool(self._redis.exists(_ALIVE))

    def run_test(self, contact: str, by: str) -> list[TryResult]:
        """Have a notifier send the test, because it is the notifier's network that counts."""
        test = Test(secrets.token_hex(8), contact, by)
        request = msgspec.json.encode(test)
        deadline = time.monotonic() + TEST_WAIT_S
        with reachable():
            self._redis.pipeline().rpush(_TESTS, request).expire(_TESTS, TEST_WAIT_S).execute()
            while time.monotonic() < deadline:
                if result := self._redis.get(f"{_PREFIX}test:{test.id}"):
                    return msgspec.json.decode(result, type=list[TryResult])
                time.sleep(0.2)
            self._redis.lrem(_TESTS, 0, request)
        raise BuddylineError(
            f"No notifier has reported on the test in {TEST_WAIT_S} s. See `buddyline status`."
        )

    def take_test(self) -> Test | None:
        with reachable():
            request = self._redis.lpop(_TESTS)
        return msgspec.json.decode(request, type=Test) if request else None

    def finish_test(self, test: Test, outcomes: Mapping[str, TryResult]) -> None:
        self.report(outcomes)
        result = msgspec.json.encode(list(outcomes.values()))
        with reachable():
            self._redis.set(f"{_PREFIX}test:{test.id}", result, ex=TEST_WAIT_S)

    def _write(self, make: Callable[[Stored], Stored]) -> Stored:
        def transact(pipe: Any) -> Stored:
            made = make(_decode(pipe.get(_CONTACTS)))
            made = msgspec.structs.replace(made, link_key=made.link_key or secrets.token_hex(32))
            pipe.multi()
            pipe.set(_CONTACTS, msgspec.json.encode(made))
            return made

        with reachable():
            written: Stored = self._redis.transaction(transact, _CONTACTS, value_from_callable=True)
        return written


def _decode(data: bytes | None) -> Stored:
    return decode_stored(data) if data else Stored()
