"""The audit log: who did what, and who looked at whose body data."""

import getpass
import os
import sqlite3
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

from buddyline.logs import log
from buddyline.store.database import transaction
from buddyline.wall_clock import now_us

_FORMAT_1 = """
CREATE TABLE entries (
    number INTEGER PRIMARY KEY, time_us INTEGER, user TEXT, action TEXT, wearer_id TEXT, detail TEXT
);
"""
_STEPS = (_FORMAT_1,)
VERSION = len(_STEPS)


class Entry(NamedTuple):
    number: int
    time_us: int
    user: str
    action: str
    wearer_id: str
    detail: str


class Act(NamedTuple):
    action: str
    wearer_id: str = ""
    detail: str = ""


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
        self._add(user, [Act(action, wearer_id, detail)])

    def note_if_possible(self, user: str, acts: Iterable[Act]) -> None:
        """For what is done already. Failing now would hide that, and might lose a new token."""
        try:
            self._add(user, acts)
        except (OSError, sqlite3.Error) as error:
            log.warning("The audit log misses this change", cause=str(error))

    def newest(
        self,
        count: int = 200,
        before: int | None = None,
        text: str = "",
        names: Mapping[str, str] | None = None,
    ) -> list[Entry]:
        """The last entries that hold `text`, or the last before a number, newest first.

        `names` are wearers' names by id, which are searched as well.
        """
        wanted = text.casefold()
        wearer_names = names or {}

        def matches(user: str, action: str, wearer_id: str, detail: str) -> bool:
            parts = user, action.replace("_", " "), wearer_id, detail, wearer_names.get(wearer_id)
            return wanted in " ".join(filter(None, parts)).casefold()

        with self._open() as database:
            database.create_function("matches", 4, matches)  # SQLite knows only ASCII's cases.
            rows = database.execute(
                "SELECT * FROM entries WHERE number < ? "
                "AND matches(user, action, wearer_id, detail) ORDER BY number DESC LIMIT ?",
                (2**62 if before is None else before, count),
            )
            return [Entry(*row) for row in rows]

    def forget(self, wearer_id: str) -> None:
        """Keep who acted and when, but not on whom, nor what they wrote."""
        with self._open() as database:
            database.execute(
                "UPDATE entries SET wearer_id = '(erased)', detail = '' WHERE wearer_id = ?",
                (wearer_id,),
            )

    def _add(self, user: str, acts: Iterable[Act]) -> None:
        if entries := [(now_us(), user, *act) for act in acts]:
            with self._open() as database:
                database.executemany("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?)", entries)

    def _open(self) -> AbstractContextManager[sqlite3.Connection]:
        return transaction(self._path, _STEPS)
