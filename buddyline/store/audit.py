"""The audit log: who did what, and who looked at whose body data."""

import getpass
import os
import sqlite3
import time
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

from buddyline.store.database import transaction

VERSION = 1
_SCHEMA = """
CREATE TABLE IF NOT EXISTS entries (
    number INTEGER PRIMARY KEY, time_us INTEGER, user TEXT, action TEXT, wearer_id TEXT, detail TEXT
);
"""


class Entry(NamedTuple):
    number: int
    time_us: int
    user: str
    action: str
    wearer_id: str
    detail: str


def local_user() -> str:
    """How the log names whoever runs a command. No account can have such a name."""
    try:
        return f"{getpass.getuser()} (command line)"
    except (KeyError, OSError):  # A container's user often has no name.
        return f"user {os.getuid()} (command line)"


class Audit:
    """Entries are only ever added, except that erasing a wearer takes them out of theirs."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "audit.sqlite3"

    def note(self, user: str, action: str, wearer_id: str = "", detail: str = "") -> None:
        entry = time.time_ns() // 1000, user, action, wearer_id, detail
        with self._open() as database:
            database.execute("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?)", entry)

    def newest(self, count: int = 200, before: int | None = None, text: str = "") -> list[Entry]:
        """The last entries that hold `text`, or the last before a number, newest first."""
        with self._open() as database:
            rows = database.execute(
                "SELECT * FROM entries WHERE number < ? AND instr(lower(user || ' ' || "
                "replace(action, '_', ' ') || ' ' || wearer_id || ' ' || detail), lower(?)) "
                "ORDER BY number DESC LIMIT ?",
                (2**62 if before is None else before, text, count),
            )
            return [Entry(*row) for row in rows]

    def forget(self, wearer_id: str) -> None:
        """Keep who acted and when, but not on whom, nor what they wrote."""
        with self._open() as database:
            database.execute(
                "UPDATE entries SET wearer_id = '(erased)', detail = '' WHERE wearer_id = ?",
                (wearer_id,),
            )

    def _open(self) -> AbstractContextManager[sqlite3.Connection]:
        return transaction(self._path, _SCHEMA, VERSION)
