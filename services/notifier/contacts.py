"""The file that says who is called, and in what order."""

import tomllib
from pathlib import Path
from typing import Annotated, Literal

import httpx
import msgspec
from standardwebhooks import Webhook

from buddyline.errors import BuddylineError

DEFAULT_TEAM = "default"
_PRIORITIES = ("low", "medium", "high")


class Endpoint(msgspec.Struct, forbid_unknown_fields=True):
    url: str
    secret: Annotated[str, msgspec.Meta(pattern=r"^whsec_[A-Za-z0-9+/]{32,}={0,2}$")]

    def __post_init__(self) -> None:
        Webhook(self.secret)
        try:
            url = httpx.URL(self.url)
        except httpx.InvalidURL:
            url = httpx.URL()
        if url.scheme not in ("http", "https") or not url.host:
            raise ValueError("url must be an https:// or http:// address")


class Contact(Endpoint):
    least_priority: Literal["low", "medium", "high"] = "low"


class Heartbeat(Endpoint):
    every_s: Annotated[float, msgspec.Meta(ge=1, le=3600)] = 30


class Contacts(msgspec.Struct, forbid_unknown_fields=True):
    version: Literal[1]
    contacts: dict[str, Contact] = {}
    teams: dict[str, Annotated[list[str], msgspec.Meta(min_length=1)]] = {}
    heartbeat: Heartbeat | None = None

    def __post_init__(self) -> None:
        if self.contacts and DEFAULT_TEAM not in self.teams:
            raise ValueError(f"teams.{DEFAULT_TEAM} must list who is called for any other team")
        for team, names in self.teams.items():
            if unknown := set(names) - set(self.contacts):
                raise ValueError(f"teams.{team} names {min(unknown)!r}, who is not a contact")

    def to_call(self, team: str | None, priority: str, escalation: int) -> list[str]:
        """A team's first contact, and one more for each escalation. `None` means every team."""
        lists = list(self.teams.values())
        if team is not None and self.teams:
            lists = [self.teams.get(team) or self.teams[DEFAULT_TEAM]]
        wanted = _PRIORITIES[: _PRIORITIES.index(priority) + 1]
        called: list[str] = []
        for names in lists:
            willing = [name for name in names if self.contacts[name].least_priority in wanted]
            called += willing[: escalation + 1]
        return list(dict.fromkeys(called))


def load_contacts(path: Path | None) -> Contacts:
    """Read and check the file. Without one, nobody is called."""
    if path is None:
        return Contacts(version=1)
    try:
        return msgspec.convert(tomllib.loads(path.expanduser().read_text("utf-8-sig")), Contacts)
    except (OSError, ValueError, msgspec.ValidationError) as error:
        raise BuddylineError(
            f"The contacts in {path} cannot be used: {error}. docs/alerts.md shows the format."
        ) from None
