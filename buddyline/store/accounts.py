"""Who may sign in to the console. There is no default account and no default password."""

import json
import re
import secrets
import sqlite3
import time
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from functools import cache, lru_cache
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from buddyline.errors import BuddylineError
from buddyline.store.conflicts import check_version, version_of
from buddyline.store.database import transaction
from buddyline.store.records import refuse_twin

ROLES = ("viewer", "supervisor", "administrator")
"""Each may do all that those before it may."""
SHORTEST_PASSWORD = 10
SESSION_S = 12 * 3600
"""A session ends when it has not been used for this long. An open page counts as use."""
LINK_S = 3600
_RENEW_AFTER_S = 300
_FORMAT_1 = """
CREATE TABLE accounts (name TEXT PRIMARY KEY, role TEXT NOT NULL, password TEXT);
CREATE TABLE tokens (
    digest TEXT PRIMARY KEY,
    name TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    purpose TEXT NOT NULL,
    expires_s REAL
);
"""
_FORMAT_2 = """
ALTER TABLE accounts ADD COLUMN teams TEXT NOT NULL DEFAULT '[]';
CREATE TABLE keys (
    name TEXT PRIMARY KEY,
    role TEXT NOT NULL,
    teams TEXT NOT NULL,
    digest TEXT NOT NULL UNIQUE,
    created_us INTEGER NOT NULL,
    used_us INTEGER
);
"""
_STEPS = (_FORMAT_1, _FORMAT_2)
VERSION = len(_STEPS)
_COLUMNS = "name, role, teams, password IS NOT NULL"
_HASHER = PasswordHasher(time_cost=2, memory_cost=19_456, parallelism=1)


class Account(NamedTuple):
    name: str
    role: str
    teams: tuple[str, ...] = ()
    """The only teams whose wearers it sees. Empty means everybody."""
    has_password: bool = False
    is_key: bool = False

    @property
    def version(self) -> str:
        return version_of(self.role, self.teams)

    def may(self, role: str) -> bool:
        """Whether the account has this role or a higher one."""
        return ROLES.index(self.role) >= ROLES.index(role)

    def sees(self, team: str) -> bool:
        return not self.teams or team_key(team) in map(team_key, self.teams)


class Accounts:
    """Passwords are kept as Argon2 hashes, and sessions and links as SHA-256 digests."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def all(self) -> list[Account]:
        with self._open() as database:
            rows = database.execute(f"SELECT {_COLUMNS} FROM accounts ORDER BY name")
            return [_account(*row) for row in rows]

    def add(
        self, name: str, role: str, password: str | None = None, teams: Iterable[str] = ()
    ) -> Account:
        """Make an account. Without a password it can only be entered by a link."""
        hashed = None if password is None else _hashed(password)
        row = name, checked_role(role), hashed, json.dumps(checked_teams(teams))
        with self._open() as database:
            database.execute("BEGIN IMMEDIATE")
            known = [own for (own,) in database.execute("SELECT name FROM accounts")]
            check_new_name("user", name, known)
            database.execute("INSERT INTO accounts VALUES (?, ?, ?, ?)", row)
            return _find(database, name)

    def ensure(self, name: str, role: str) -> None:
        """Make an account without a password, unless the name has one."""
        if all(account.name != name for account in self.all()):
            self.add(name, role)

    def change(
        self,
        name: str,
        *,
        role: str | None = None,
        teams: Iterable[str] | None = None,
        password: str | None = None,
        version: str | None = None,
    ) -> tuple[Account, Account]:
        """Change all that is given or nothing, and return the account before and after.

        It holds at once, also for pages that are open. A password signs the user out everywhere.
        """
        values = (
            None if role is None else checked_role(role),
            None if teams is None else json.dumps(checked_teams(teams)),
            None if password is None else _hashed(password),
        )
        with self._open() as database:
            database.execute("BEGIN IMMEDIATE")
            before = _find(database, name, version)
            database.execute(
                "UPDATE accounts SET role = coalesce(?, role), teams = coalesce(?, teams), "
                "password = coalesce(?, password) WHERE name = ?",
                (*values, name),
            )
            if password is not None:
                database.execute("DELETE FROM tokens WHERE name = ?", (name,))
            return before, _find(database, name)

    def set_password(self, name: str, password: str) -> None:
        self.change(name, password=password)

    def remove(self, name: str, version: str | None = None) -> Account:
        """Remove an account, and return it as it was."""
        with self._open() as database:
            database.execute("BEGIN IMMEDIATE")
            removed = _find(database, name, version)
            database.execute("DELETE FROM accounts WHERE name = ?", (name,))
        return removed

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
        now_s = time.time()
        digest = token_digest(token)
        with self._open() as database:
            row = database.execute(
                f"SELECT expires_s, {_COLUMNS} FROM tokens JOIN accounts USING (name) "
                "WHERE digest = ? AND purpose = 'session' AND coalesce(expires_s > ?, 1)",
                (digest, now_s),
            ).fetchone()
            if row and row[0] and row[0] < now_s + SESSION_S - _RENEW_AFTER_S:
                renewal = now_s + SESSION_S, digest
                database.execute("UPDATE tokens SET expires_s = ? WHERE digest = ?", renewal)
        return _account(*row[1:]) if row else None

    def keep_session(self, token: str, *, for_ever: bool) -> None:
        """Let a wall display stay signed in through any outage, or end that."""
        with self._open() as database:
            database.execute(
                "UPDATE tokens SET expires_s = ? WHERE digest = ? AND purpose = 'session'",
                (None if for_ever else time.time() + SESSION_S, token_digest(token)),
            )

    def is_kept(self, token: str) -> bool:
        """Whether this is a wall display's session."""
        with self._open() as database:
            found = database.execute(
                "SELECT 1 FROM tokens WHERE digest = ? AND expires_s IS NULL",
                (token_digest(token),),
            )
            return found.fetchone() is not None

    def end_session(self, token: str) -> None:
        with self._open() as database:
            database.execute("DELETE FROM tokens WHERE digest = ?", (token_digest(token),))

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
                (token_digest(token), time.time()),
            ).fetchall()
        return str(rows[0][0]) if rows else None

    def _issue(self, name: str, purpose: str, lifetime_s: float) -> str:
        token = secrets.token_urlsafe(32)
        now_s = time.time()
        row = token_digest(token), name, purpose, now_s + lifetime_s
        try:
            with self._open() as database:
                database.execute("DELETE FROM tokens WHERE expires_s < ?", (now_s,))
                database.execute("INSERT INTO tokens VALUES (?, ?, ?, ?)", row)
        except sqlite3.IntegrityError:
            raise _unknown(name) from None
        return token

    def _open(self) -> AbstractContextManager[sqlite3.Connection]:
        return open_accounts(self._folder)


def open_accounts(folder: Path) -> AbstractContextManager[sqlite3.Connection]:
    """One transaction on the file of users and keys."""
    return transaction(folder / "accounts.sqlite3", _STEPS)


@lru_cache(maxsize=1024)
def team_key(team: str) -> str:
    """Case and spacing do not count, lest a wearer typed into "Deck " be hidden from "deck"."""
    return " ".join(unicodedata.normalize("NFKC", team).casefold().split())


def describe_teams(teams: Iterable[str]) -> str:
    return ", ".join(checked_teams(teams)) or "all teams"


def describe_rights(role: str, teams: Iterable[str]) -> str:
    """Such as `viewer for Deck, Engine`."""
    return f"{role} for {describe_teams(teams)}"


def changes_to_log(before: Account, after: Account) -> Iterator[tuple[str, str]]:
    """The audit log's action and detail for each right that has really changed."""
    if before.role != after.role:
        yield "set_role", f"{after.name} is now {after.role}, and was {before.role}"
    if before.teams != after.teams:
        old = describe_teams(before.teams)
        new = describe_teams(after.teams)
        yield "set_teams", f"{after.name} now sees {new}, and saw {old}"


def check_new_name(what: str, name: str, known: list[str]) -> None:
    if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
        raise BuddylineError(f"A {what} name has 1 to 64 letters, digits, dots, dashes or @ signs.")
    if name in known:
        raise BuddylineError(f"There is a {what} {name!r} already. Choose another name.")
    refuse_twin(what, name, known)


def checked_teams(teams: Iterable[str]) -> tuple[str, ...]:
    """In order, and each once. A blank one is refused: dropping it could leave no limit at all."""
    names = {team_key(team): team.strip() for team in teams}
    if "" in names:
        raise BuddylineError("A team needs a name.")
    return tuple(names[folded] for folded in sorted(names))


def _account(name: str, role: str, teams: str, has_password: int) -> Account:
    return Account(name, role, tuple(json.loads(teams)), bool(has_password))


def _find(database: sqlite3.Connection, name: str, version: str | None = None) -> Account:
    row = database.execute(f"SELECT {_COLUMNS} FROM accounts WHERE name = ?", (name,)).fetchone()
    if row is None:
        raise _unknown(name)
    account = _account(*row)
    check_version(f"the user {name}", account.version, version)
    return account


def _unknown(name: str) -> BuddylineError:
    return BuddylineError(f"There is no user {name!r}. `buddyline user list` shows who there is.")


def checked_role(role: str) -> str:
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


def token_digest(token: str) -> str:
    return sha256(token.encode(errors="replace")).hexdigest()
