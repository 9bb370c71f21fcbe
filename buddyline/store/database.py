"""Opens the console's small SQLite files."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from buddyline.errors import BuddylineError


@contextmanager
def transaction(path: Path, steps: Sequence[str]) -> Iterator[sqlite3.Connection]:
    """One transaction on a file that only its owner can read.

    Each of `steps` is the SQL that makes the next format, the first from an empty file.
    """
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)
    with closing(sqlite3.connect(path, timeout=10)) as database:
        if (found := _format(database)) > len(steps):
            raise BuddylineError(f"{path} has format {found}. Upgrade Buddyline to open it.")
        if found < len(steps):
            _upgrade(database, steps)
        database.execute("PRAGMA foreign_keys=ON")
        database.execute("PRAGMA secure_delete=ON")
        with database:
            yield database


def _format(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def _upgrade(database: sqlite3.Connection, steps: Sequence[str]) -> None:
    """The format is read again under the lock, because another process may have been quicker."""
    with database:
        database.execute("BEGIN IMMEDIATE")
        for step in steps[_format(database) :]:
            for statement in step.split(";"):
                database.execute(statement)
        database.execute(f"PRAGMA user_version={len(steps)}")
