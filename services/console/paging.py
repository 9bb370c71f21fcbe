"""The console's view of who is called, and of what keeps pages from arriving."""

import threading
from datetime import datetime
from functools import cached_property

from buddyline.errors import BuddylineError
from buddyline.paging.contacts import Contacts
from buddyline.paging.faults import Fault, find_faults
from buddyline.paging.file import ContactsFile
from buddyline.paging.store import PagingStore, Stored
from buddyline.settings import Settings
from buddyline.store.registry import RegistryUnavailable


class Paging:
    """It keeps what it last read, so that links work while Redis is down."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.file = ContactsFile(settings.contacts)
        self.stored = Stored()
        self.faults: list[Fault] = []
        self._refreshing = threading.Lock()

    @cached_property
    def store(self) -> PagingStore:
        return PagingStore(self._settings)

    @property
    def contacts(self) -> Contacts:
        return self.stored.with_file(self.file.contacts)

    def local_time(self) -> datetime:
        return datetime.now(self._settings.zone)

    def refresh(self) -> None:
        """Raises `RegistryUnavailable` while Redis is down."""
        with self._refreshing:
            self.file.refresh()
            faults = [Fault(self.file.fault)] if self.file.fault else []
            try:
                self.stored = self.store.load()
                faults += find_faults(self.contacts, self.store, self.local_time())
            except RegistryUnavailable:
                raise
            except BuddylineError as error:
                faults.append(Fault(str(error)))
            self.faults = faults
