"""Follows the contacts file as it is edited."""

from contextlib import suppress
from pathlib import Path

from buddyline.errors import BuddylineError
from buddyline.paging.contacts import Contacts, load_contacts


class ContactsFile:
    """While the file is broken, `fault` says how, and `contacts` stay as they last were."""

    def __init__(self, path: Path | None) -> None:
        self.contacts = Contacts(version=1)
        self.fault = ""
        self._path = path
        self._content: bytes | None = None
        self.refresh()

    def refresh(self) -> None:
        if self._path is None:
            return
        content = None
        with suppress(OSError):  # Loading words the fault.
            content = self._path.expanduser().read_bytes()
        if content is None or content != self._content:
            self._content = content
            try:
                self.contacts = load_contacts(self._path)
                self.fault = ""
            except BuddylineError as error:
                self.fault = str(error)
