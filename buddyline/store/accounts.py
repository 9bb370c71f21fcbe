"""Who may sign in to the console. There is no default account and no default password."""

import re
import secrets
import sqlite3
import time
from contextlib import AbstractContextManager
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from buddyline.errors import BuddylineError
from buddyline.store.database import transaction

VERSION = 1
ROLES = ("viewer", "supervisor", "administrator")
"""Each may do all that those before it may."""
SHORTEST_PASSWORD = 10
SESSION_S = 12 * 3600
"""A session ends when it has not been used for this long. An open page counts as use."""
LINK_S = 3600
_RENEW_AFTER_S = 300
_SCHEMA = """
CREATE TABLE IF NOT EXISTS accounts (name TEXT PRIMARY KEY, role TEXT NOT NULL, password TEXT);
CREATE TABLE IF NOT EXISTS tokens (
    digest TEXT PRIMARY KEY,
    name TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    purpose TEXT NOT NULL,
    expires_s REAL
);
"""
_HASHER = PasswordHasher(time_cost=2, memory_cost=19_456, parallelism=1)


class Account(NamedTuple):
    name: str
    role: str

    def may(self, role: str) -> bool:
        """Whether the account has this role or a higher one."""
        return ROLES.index(self.role) >= ROLES.index(role)


class Accounts:
    """Passwords are kept as Argon2 hashes, and sessions and links as SHA-256 digests."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "accounts.sqlite3"

    def all(self) -> list[Account]:
        with self._open() as database:
            rows = database.execute("SELECT name, role FROM accounts ORDER BY name")
            return [Account(*row) for row in rows]

    def add(self, name: str, role: str, password: str | None = None) -> Account:
        """Make an account. Without a password it can only be entered by a link."""
        if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
            raise BuddylineError(
                "A user name has 1 to 64 letters, digits, dots, dashes or @ signs."
            )
        row = name, _checked(role), None if password is None else _hashed(password)
        try:
            with self._open() as database:
                database.execute("INSERT INTO accounts VALUES (?, ?, ?)", row)
        except sqlite3.IntegrityError:
            raise BuddylineError(
                f"There is a user {name!r} already. Choose another name."
            ) from None
        return Account(name, role)

    def ensure(self, name: str, role: str) -> None:
        """Make an account without a password, unless the name has one."""
        if all(account.name != name for account in self.all()):
            self.add(name, role)

    def set_role(self, name: str, role: str) -> None:
        """It holds at once, also for pages that are open."""
        self._change(name, "UPDATE accounts SET role = ? WHERE name = ?", _checked(role))

    def set_password(self, name: str, password: str) -> None:
        """This also signs the user out everywhere."""
        self._change(name, "UPDATE accounts SET password = ? WHERE name = ?", _hashed(password))
        with self._open() as database:
            database.execute("DELETE FROM tokens WHERE name = ?", (name,))

    def remove(self, name: str) -> None:
        self._change(name, "DELETE FROM accounts WHERE name = ?")

    def verify(self, name: str, password: str) -> bool:
        """Check a password. An unknown name takes as long as a wrong password."""
        with self._open() as database:
            row = database.execute(
                "SELECT password FROM accounts WHERE name = ?", (name,)
            ).fetchone()
        try:
            return _HASHER.verify((row and row[0]) or _decoy(), password)
        except VerificationError:
            return False

    def start_session(self, name: str) -> str:
        """A new session's secret token."""
        return self._issue(name, "session", SESSION_S)

    def session(self, token: str) -> Account | None:
        """Whose session this is, if it is still good."""
        now_s, digest = time.time(), _digest(token)
        with self._open() as database:
            row = database.execute(
                "SELECT name, role, expires_s FROM tokens JOIN accounts USING (name) "
                "WHERE digest = ? AND purpose = 'session' AND coalesce(expires_s > ?, 1)",
                (digest, now_s),
            ).fetchone()
            if row and row[2] and row[2] < now_s + SESSION_S - _RENEW_AFTER_S:
                renewal = now_s + SESSION_S, digest
                database.execute("UPDATE tokens SET expires_s = ? WHERE digest = ?", renewal)
        return Account(row[0], row[1]) if row else None

    def keep_session(self, token: str, *, for_ever: bool) -> None:
        """Let a wall display stay signed in through any outage, or end that."""
        with self._open() as database:
            database.execute(
                "UPDATE tokens SET expires_s = ? WHERE digest = ? AND purpose = 'session'",
                (None if for_ever else time.time() + SESSION_S, _digest(token)),
            )

    def end_session(self, token: str) -> None:
        with self._open() as database:
            database.execute("DELETE FROM tokens WHERE digest = ?", (_digest(token),))

    def sign_in_link(self, console_url: str, name: str) -> str:
        """An address that signs `name` in, once and within an hour.

        The secret is in the fragment, which browsers send to no server and so to no log.
        """
        return f"{console_url.rstrip('/')}/#/link/{self._issue(name, 'link', LINK_S)}"

    def redeem_link(self, token: str) -> str | None:
        """Use up a link, and return the name that it was made for."""
        with self._open() as database:
            rows = database.execute(
                "DELETE FROM tokens WHERE digest = ? AND purpose = 'link' AND expires_s > ? "
                "RETURNING name",
                (_digest(token), time.time()),
            ).fetchall()
        return str(rows[0][0]) if rows else None

    def _issue(self, name: str, purpose: str, lifetime_s: float) -> str:
        token, now_s = secrets.token_urlsafe(32), time.time()
        row = _digest(token), name, purpose, now_s + lifetime_s
        try:
            with self._open() as database:
                database.execute("DELETE FROM tokens WHERE expires_s < ?", (now_s,))
                database.execute("INSERT INTO tokens VALUES (?, ?, ?, ?)", row)
        except sqlite3.IntegrityError:
            raise _unknown(name) from None
        return token

    def _change(self, name: str, statement: str, *values: str) -> None:
        with self._open() as database:
            if not database.execute(statement, (*values, name)).rowcount:
                raise _unknown(name)

    def _open(self) -> AbstractContextManager[sqlite3.Connection]:
        return transaction(self._path, _SCHEMA, VERSION)


def _unknown(name: str) -> BuddylineError:
    return BuddylineError(f"There is no user {name!r}. `buddyline user list` shows who there is.")


def _checked(role: str) -> str:
    if role not in ROLES:
        raise BuddylineError(f"Unknown role {role!r}. Use one of: {', '.join(ROLES)}.")
    return role


def _hashed(password: str) -> str:
    if len(password) < SHORTEST_PASSWORD:
        raise BuddylineError(f"A password needs at least {SHORTEST_PASSWORD} characters.")
    return _HASHER.hash(password)


@cache
def _decoy() -> str:
    return _HASHER.hash(secrets.token_hex())


def _digest(token: str) -> str:
    return sha256(token.encode(errors="replace")).hexdigest()
