"""Opens the console's small SQLite files."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from buddyline.errors import BuddylineError


@contextmanager
def transaction(path: Path, schema: str, version: int) -> Iterator[sqlite3.Connection]:
    """One transaction on a file that only its owner can read. A new file gets the schema."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)
    with closing(sqlite3.connect(path, timeout=10)) as database:
        found = database.execute("PRAGMA user_version").fetchone()[0]
        if found == 0:
            database.executescript(
                f"BEGIN IMMEDIATE; {schema} PRAGMA user_version={version}; COMMIT"
            )
        elif found != version:
            raise BuddylineError(f"{path} has format {found}. Upgrade Buddyline to open it.")
        database.execute("PRAGMA foreign_keys=ON")
        database.execute("PRAGMA secure_delete=ON")
        with database:
            yield database
