"""Who is called, how, and in what order."""

import re
import tomllib
from collections.abc import Collection, Iterable
from datetime import datetime
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Literal

import httpx
import msgspec
from standardwebhooks import Webhook

from buddyline.errors import BuddylineError
from buddyline.paging.hours import is_on_duty, spans_of
from buddyline.paging.services import UNUSABLE, service_name
from buddyline.store.accounts import team_key

DEFAULT_TEAM = "default"
WEBHOOK = "webhook"
Priority = Literal["low", "medium", "high"]
_PRIORITIES = ("low", "medium", "high")
_SECRET = re.compile(r"whsec_[A-Za-z0-9+/]{32,}={0,2}")


class Address(msgspec.Struct, frozen=True):
    """One way to reach a contact: a webhook if it has a secret, or else a URL of Apprise."""

    contact: str
    url: str
    secret: str = ""

    def __repr__(self) -> str:
        return f"Address({self.contact!r})"

    @property
    def channel(self) -> str:
        """All that may be shown of it."""
        return WEBHOOK if self.secret else service_name(self.url) or "unknown service"

    @property
    def key(self) -> str:
        """Names it in Redis."""
        return sha256(msgspec.json.encode(self)).hexdigest()[:16]


class Contact(msgspec.Struct, forbid_unknown_fields=True):
    url: str = ""
    secret: str = ""
    notify: str | list[str] = []
    least_priority: Priority = "low"
    needs_help_only: bool = False
    """Is never told a medical condition."""
    hours: list[str] = []

    @property
    def notify_urls(self) -> list[str]:
        return [self.notify] if isinstance(self.notify, str) else self.notify

    def addresses(self, name: str) -> list[Address]:
        webhook = [Address(name, self.url, self.secret)] if self.url else []
        return [*webhook, *(Address(name, url) for url in dict.fromkeys(self.notify_urls))]

    def check(self) -> None:
        """Raise a `ValueError` that quotes no secret."""
        if self.url or self.secret:
            _check_webhook(self.url, self.secret)
        elif not self.notify_urls:
            raise ValueError("it needs a notify URL, or a webhook's url and secret")
        for number, url in enumerate(self.notify_urls, 1):
            if not service_name(url):
                raise ValueError(f"notify URL {number}: {UNUSABLE}")
        for shift in self.hours:
            spans_of(shift)


class Heartbeat(msgspec.Struct, forbid_unknown_fields=True):
    url: str
    secret: str
    every_s: Annotated[float, msgspec.Meta(ge=1, le=3600)] = 30

    def __post_init__(self) -> None:
        _check_webhook(self.url, self.secret)


class Contacts(msgspec.Struct, forbid_unknown_fields=True):
    """A contacts file, or that together with the stored contacts."""

    version: Literal[1]
    contacts: dict[str, Contact] = {}
    teams: dict[str, Annotated[list[str], msgspec.Meta(min_length=1)]] = {}
    heartbeat: Heartbeat | None = None

    def addresses(self) -> list[Address]:
        return [one for name, own in self.contacts.items() for one in own.addresses(name)]

    def order_of(self, team: str) -> list[str]:
        """A team's own contacts, or else the default ones."""
        return self.teams.get(spelling_of(team, self.teams)) or self.teams.get(DEFAULT_TEAM, [])

    def on_duty(self, names: Iterable[str], local: datetime) -> list[str]:
        return [name for name in names if is_on_duty(self.contacts[name].hours, local)]

    def to_call(
        self,
        team: str | None,
        priority: str,
        escalation: int,
        local: datetime,
        out_of_reach: Collection[str] = (),
    ) -> list[str]:
        """A team's first contact, and one more for each escalation. `None` means every team.

        Those out of reach are listed but not counted. If a team has nobody else on duty, the
        default contacts stand in, and in an emergency so do those who are off duty.
        """
        wanted = _PRIORITIES[: _PRIORITIES.index(priority) + 1]
        default = self.order_of(DEFAULT_TEAM)
        called: list[str] = []
        for order in self.teams.values() if team is None else [self.order_of(team)]:
            line = self.on_duty(order, local)
            willing = [name for name in line if self.contacts[name].least_priority in wanted]
            if not line or (willing and all(name in out_of_reach for name in willing)):
                line += self.on_duty(default, local)
                line += [*order, *default] if priority == "high" else []
            left = escalation + 1
            for name in dict.fromkeys(line):
                if left and self.contacts[name].least_priority in wanted:
                    called.append(name)
                    left -= name not in out_of_reach
        return list(dict.fromkeys(called))


def spelling_of(team: str, known: Collection[str]) -> str:
    """A team as `known` spells it, if that differs at most in case and spacing."""
    alike = (own for own in known if team_key(own) == team_key(team))
    return team if team in known else next(alike, team)


def load_contacts(path: Path | None) -> Contacts:
    """Read and check a contacts file. Without one there are none."""
    if path is None:
        return Contacts(version=1)
    try:
        found = msgspec.convert(tomllib.loads(path.expanduser().read_text("utf-8-sig")), Contacts)
        _check_file(found)
    except (OSError, ValueError, msgspec.ValidationError) as error:
        raise BuddylineError(
            f"The contacts in {path} cannot be used: {error}. docs/paging.md shows the format."
        ) from None
    return found


def _check_file(found: Contacts) -> None:
    for name, contact in found.contacts.items():
        try:
            contact.check()
        except ValueError as error:
            raise ValueError(f"contacts.{name}: {error}") from None
    if found.contacts and DEFAULT_TEAM not in found.teams:
        raise ValueError(f"teams.{DEFAULT_TEAM} must list who is called for any other team")
    for team, names in found.teams.items():
        if unknown := set(names) - set(found.contacts):
            raise ValueError(f"teams.{team} names {min(unknown)!r}, who is not a contact")


def _check_webhook(url: str, secret: str) -> None:
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise ValueError("url must be an https:// or http:// address")
    try:
        is_sound = _SECRET.fullmatch(secret) and Webhook(secret)
    except ValueError:
        is_sound = None
    if not is_sound:
        raise ValueError("secret must be whsec_ followed by at least 24 bytes in base64")
