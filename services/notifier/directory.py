"""Keeps the contacts and the wearers' names at hand, so that no page waits for Redis."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import msgspec

from buddyline.errors import BuddylineError
from buddyline.health import HEALTH
from buddyline.logs import log
from buddyline.paging.contacts import Address
from buddyline.paging.file import ContactsFile
from buddyline.paging.store import PagingStore, Stored, Test, TryResult, decode_stored
from buddyline.settings import Settings
from buddyline.stack.addresses import write_private
from buddyline.store.records import WearerRecord
from buddyline.store.registry import Registry
from buddyline.wall_clock import now_us

from .channels import open_channel, test_notice

REFRESH_EVERY_S = 0.5


class ContactDirectory:
    """One thread refreshes it, and any may read it. The stored contacts are also kept on disk."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._file = ContactsFile(settings.contacts)
        if self._file.fault:
            raise BuddylineError(self._file.fault)
        self._copy = settings.home / "notifier" / "contacts.json"
        self.stored = self._read_copy()
        self.contacts = self.stored.with_file(self._file.contacts)
        self.names: dict[str, str] = {}
        self.erased: set[str] = set()
        self.outcomes: dict[str, TryResult] = {}
        """By `Address.key`, until Redis has them."""
        self._registry_at = 0
        self._trouble = ""
        has_redis = settings.redis_url or settings.registry_url
        self._servers = (PagingStore(settings), Registry(settings)) if has_redis else None

    def refresh_forever(self) -> None:
        while not HEALTH.stopping.wait(REFRESH_EVERY_S):
            self.refresh()

    def refresh(self) -> None:
        """Whatever cannot be read stays as it was."""
        self._file.refresh()
        trouble = self._file.fault
        test = None
        try:
            if self._servers:
                test = self._exchange(*self._servers)
        except Exception as error:  # noqa: BLE001 - the next round may go better
            trouble = trouble or str(error)
        if trouble and not self._trouble:
            log.error("the contacts may be out of date", cause=trouble)
        self._trouble = trouble
        if (contacts := self.stored.with_file(self._file.contacts)) != self.contacts:
            for address in contacts.addresses():
                _ = address.channel  # Apprise loads its plugins now, and not in an emergency.
            self.contacts = contacts
        if test and self._servers:
            threading.Thread(target=self._test, args=(self._servers[0], test), daemon=True).start()

    def _exchange(self, store: PagingStore, registry: Registry) -> Test | None:
        self._registry_at, records = registry.changes(self._registry_at)
        for wearer in (record for record in records if isinstance(record, WearerRecord)):
            self.names[wearer.id] = wearer.name
            if wearer.erased:
                self.erased |= {wearer.id}
        self._reconcile(store)
        outcomes = self.outcomes.copy()
        store.report(outcomes)
        for key in [key for key in outcomes if self.outcomes[key] is outcomes[key]]:
            del self.outcomes[key]
        if test := store.take_test():
            self._reconcile(store)  # Its contact may have been saved a moment ago.
        return test

    def _reconcile(self, store: PagingStore) -> None:
        if (stored := store.reconcile(self.stored)) != self.stored:
            self.stored = stored
            self._write_copy()

    def _test(self, store: PagingStore, test: Test) -> None:
        def attempt(address: Address) -> TryResult:
            notice = test_notice(address, test, self._settings)
            try:
                cause = open_channel(address, self._settings).send([notice]).cause
            except Exception as error:  # noqa: BLE001 - its text may quote the address
                cause = type(error).__name__
            return TryResult(address.channel, now_us(), cause)

        addresses = [own for own in self.contacts.addresses() if own.contact == test.contact]
        with ThreadPoolExecutor() as pool, suppress(BuddylineError):
            tries = zip(addresses, pool.map(attempt, addresses), strict=True)
            store.finish_test(test, {address.key: outcome for address, outcome in tries})

    def _read_copy(self) -> Stored:
        try:
            return decode_stored(self._copy.read_bytes())
        except FileNotFoundError:
            return Stored()
        except (OSError, BuddylineError) as error:
            log.warning("the copy of the contacts cannot be read", cause=str(error))
            return Stored()

    def _write_copy(self) -> None:
        try:
            self._copy.parent.mkdir(parents=True, exist_ok=True)
            write_private(self._copy, msgspec.json.encode(self.stored).decode())
        except OSError as error:
            log.warning("a restart without Redis would lose the contacts", cause=str(error))
