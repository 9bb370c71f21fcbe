"""The named keys with which programs use the console's API. They lie in the accounts' file."""

import json
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from buddyline.errors import BuddylineError
from buddyline.store.accounts import (
    Account,
    check_new_name,
    checked_role,
    checked_teams,
    open_accounts,
    token_digest,
)
from buddyline.wall_clock import now_us

PREFIX = "blk_"
_NOTE_USE_EVERY_US = 300_000_000
"""A key's last use is noted at most this often, so that most requests write nothing."""


class Key(NamedTuple):
    name: str
    role: str
    teams: tuple[str, ...]
    created_us: int
    used_us: int | None


class ApiKeys:
    """A key is good until it is revoked. Only its SHA-256 digest is kept."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def all(self) -> list[Key]:
        with open_accounts(self._folder) as database:
            rows = database.execute(
                "SELECT name, role, teams, created_us, used_us FROM keys ORDER BY name"
            ).fetchall()
        return [Key(name, role, tuple(json.loads(teams)), *at) for name, role, teams, *at in rows]

    def add(self, name: str, role: str, teams: Iterable[str] = ()) -> str:
        """Make a key and return its secret, which cannot be shown again."""
        secret = PREFIX + secrets.token_urlsafe(32)
        rights = checked_role(role), json.dumps(checked_teams(teams))
        with open_accounts(self._folder) as database:
            database.execute("BEGIN IMMEDIATE")
            check_new_name(
                "key", name, [own for (own,) in database.execute("SELECT name FROM keys")]
            )
            database.execute(
                "INSERT INTO keys VALUES (?, ?, ?, ?, ?, NULL)",
                (name, *rights, token_digest(secret), now_us()),
            )
        return secret

    def revoke(self, name: str) -> None:
        """It holds at once, also for sockets that are open."""
        with open_accounts(self._folder) as database:
            if not database.execute("DELETE FROM keys WHERE name = ?", (name,)).rowcount:
                raise BuddylineError(f"There is no key {name!r}. See `buddyline key list`.")

    def account(self, secret: str) -> Account | None:
        """As whom a key acts. No user can have such a name."""
        if not secret.startswith(PREFIX):
            return None
        time_us = now_us()
        with open_accounts(self._folder) as database:
            row = database.execute(
                "SELECT name, role, teams, used_us FROM keys WHERE digest = ?",
                (token_digest(secret),),
            ).fetchone()
            if row is None:
                return None
            name, role, teams, used_us = row
            if time_us - (used_us or 0) > _NOTE_USE_EVERY_US:
                database.execute("UPDATE keys SET used_us = ? WHERE name = ?", (time_us, name))
        return Account(f"{name} (key)", role, tuple(json.loads(teams)), is_key=True)
