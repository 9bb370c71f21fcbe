"""Who is called, in what order and at what hours. A URL goes in, and never comes out."""

import re
from typing import Any

from fastapi import APIRouter, HTTPException
from msgspec.structs import replace
from pydantic import BaseModel, Field

from buddyline.errors import BuddylineError
from buddyline.paging.contacts import DEFAULT_TEAM, Contact, Priority, spelling_of
from buddyline.paging.store import Stored, TryResult
from buddyline.store.conflicts import check_version, version_of
from buddyline.store.records import MAX_TEXT_LENGTH, refuse_twin

from ..access import Administrator, Shared
from ..console import Console
from . import Body, SeenVersion

router = APIRouter(tags=["contacts"])

MOST_CONTACTS = 200
MOST_URLS = 10
MOST_SHIFTS = 30
_NAME = re.compile(r"\w[\w .,'()&+\N{RIGHT SINGLE QUOTATION MARK}-]{0,39}")


class Details(Body):
    notify: list[str] = Field([], max_length=MOST_URLS, description="URLs of Apprise to add.")
    url: str = Field("", description="A webhook's address.")
    secret: str = Field("", description="The webhook's signing secret, which begins with whsec_.")
    least_priority: Priority = "low"
    needs_help_only: bool = Field(False, description="Is never told a medical condition.")
    hours: list[str] = Field(
        [], max_length=MOST_SHIFTS, description="Such as `Mon-Fri 08:00-16:00`. None means always."
    )


class NewContact(Details):
    name: str
    teams: list[str] = Field([DEFAULT_TEAM], description="It is called last in each of these.")


class ContactChange(Details):
    """Only the fields that are given change."""

    drop: list[int] = Field([], description="Places in `channels`, from 0, to remove.")
    version: SeenVersion = None


class NewOrder(Body):
    team: str = Field(pattern=r"\S", max_length=MAX_TEXT_LENGTH)
    contacts: list[str] = Field(description="None leaves the team to the default contacts.")
    version: SeenVersion = None


class Channel(BaseModel):
    channel: str = Field(description="Its kind, such as E-Mail or webhook.")
    time_us: int | None = Field(None, description="When it was last tried.")
    cause: str = Field("", description="Why that failed. Empty if the service accepted it.")


class ContactView(BaseModel):
    name: str
    channels: list[Channel]
    least_priority: str
    needs_help_only: bool
    hours: list[str]
    on_duty: bool
    in_file: bool = Field(description="It is in the contacts file, and can be changed only there.")
    version: str


class Order(BaseModel):
    team: str
    contacts: list[str] = Field(description="Empty if the default contacts are called.")
    in_file: list[str] = Field(description="Those whom the contacts file puts in this team.")
    on_duty: list[str]
    version: str


class Roster(BaseModel):
    contacts: list[ContactView]
    teams: list[Order]
    time_zone: str = Field(description="The zone of the hours.")
    link_url: str = Field(description="What the links in pages begin with.")


@router.get("/contacts")
def list_contacts(_: Administrator, console: Shared) -> Roster:
    """Every contact, and each team's order. Administrator."""
    paging = console.paging
    settings = console.settings
    paging.refresh()
    contacts = paging.contacts
    local = paging.local_time()
    outcomes = paging.store.outcomes()
    views = [
        ContactView(
            name=name,
            channels=[_channel(a.channel, outcomes.get(a.key)) for a in own.addresses(name)],
            least_priority=own.least_priority,
            needs_help_only=own.needs_help_only,
            hours=own.hours,
            on_duty=bool(contacts.on_duty([name], local)),
            in_file=name in paging.file.contacts.contacts,
            version=_version(paging.stored, own),
        )
        for name, own in contacts.contacts.items()
    ]
    teams = [DEFAULT_TEAM, *contacts.teams]
    for wearer in console.registry.wearers():
        if wearer.team and not wearer.retired and spelling_of(wearer.team, teams) not in teams:
            teams.append(wearer.team)
    orders = [
        Order(
            team=team,
            contacts=contacts.teams.get(team, []),
            in_file=paging.file.contacts.teams.get(team, []),
            on_duty=contacts.on_duty(contacts.order_of(team), local),
            version=version_of(contacts.teams.get(team, [])),
        )
        for team in sorted(set(teams), key=lambda team: (team != DEFAULT_TEAM, team.casefold()))
    ]
    zone = settings.time_zone or local.astimezone().tzname() or ""
    return Roster(contacts=views, teams=orders, time_zone=zone, link_url=settings.link_url)


@router.post("/contacts", status_code=204)
def add_contact(body: NewContact, account: Administrator, console: Shared) -> None:
    """The notifiers take it up within a second. Administrator."""
    name = body.name.strip()
    file = console.paging.file.contacts
    if not _NAME.fullmatch(name):
        raise BuddylineError(
            "A contact's name is up to 40 letters, digits, spaces and simple punctuation."
        )
    contact = _checked(Contact(**_details(body)))

    def add(stored: Stored) -> None:
        everybody = stored.with_file(file)
        if name in everybody.contacts:
            raise BuddylineError(f"There is a contact called {name} already.")
        if len(stored.contacts) >= MOST_CONTACTS:
            raise BuddylineError(f"There may be {MOST_CONTACTS} contacts at most.")
        refuse_twin("contact", name, everybody.contacts)
        stored.contacts[name] = contact
        for team in filter(None, body.teams):
            order = everybody.teams.get(spelling_of(team, everybody.teams), [])
            stored.teams[spelling_of(team, stored.teams)] = [*order, name]

    console.paging.store.change(add)
    console.audit.note(account.name, "add_contact", detail=_describe(name, contact))


@router.patch("/contacts/{name}", status_code=204)
def change_contact(name: str, body: ContactChange, account: Administrator, console: Shared) -> None:
    """Administrator."""

    def change(stored: Stored) -> None:
        before = _own(console, stored, name)
        check_version(name, _version(stored, before), body.version)
        kept = [own for n, own in enumerate(before.addresses(name)) if n not in body.drop]
        if not any(address.secret for address in kept):
            before = replace(before, url="", secret="")
        given = _details(body)
        given["notify"] = [own.url for own in kept if not own.secret] + given.get("notify", [])
        stored.contacts[name] = _checked(replace(before, **given))

    after = console.paging.store.change(change).contacts[name]
    console.audit.note(account.name, "change_contact", detail=_describe(name, after))


@router.delete("/contacts/{name}", status_code=204)
def remove_contact(name: str, account: Administrator, console: Shared) -> None:
    """The links that they were sent stop working. Administrator."""

    def remove(stored: Stored) -> None:
        _own(console, stored, name)
        del stored.contacts[name]
        stored.teams = {t: [n for n in order if n != name] for t, order in stored.teams.items()}

    console.paging.store.change(remove)
    console.audit.note(account.name, "remove_contact", detail=name)


@router.post("/contacts/{name}/test")
def test_contact(name: str, account: Administrator, console: Shared) -> list[Channel]:
    """Have a notifier send a test to each of its channels, and say how it went. Administrator."""
    console.paging.refresh()
    if name not in console.paging.contacts.contacts:
        raise HTTPException(404, f"No contact is called {name!r}.")
    console.audit.note(account.name, "test_contact", detail=name)
    if not (outcomes := console.paging.store.run_test(name, account.name)):
        raise BuddylineError(
            f"The notifier does not know {name}. Give it the console's BUDDYLINE_CONTACTS."
        )
    return [_channel(outcome.channel, outcome) for outcome in outcomes]


@router.put("/call-order", status_code=204)
def order_contacts(body: NewOrder, account: Administrator, console: Shared) -> None:
    """Whom a team's alerts call, first to last. `default` is for all others. Administrator."""
    team = body.team.strip()
    order = list(dict.fromkeys(body.contacts))

    def arrange(stored: Stored) -> None:
        everybody = stored.with_file(console.paging.file.contacts)
        before = everybody.teams.get(spelling_of(team, everybody.teams), [])
        check_version(f"the order of {team}", version_of(before), body.version)
        if unknown := [name for name in order if name not in everybody.contacts]:
            raise BuddylineError(f"No contact is called {unknown[0]!r}.")
        stored.teams[spelling_of(team, stored.teams)] = order

    console.paging.store.change(arrange)
    console.audit.note(account.name, "order_contacts", detail=f"{team}: {', '.join(order)}")


def _details(body: Details) -> dict[str, Any]:
    """The fields that were given, without the blanks that pasting leaves."""
    given = body.model_dump(include=set(Details.model_fields), exclude_unset=True)
    for field, value in given.items():
        if isinstance(value, list):
            given[field] = [item.strip() for item in value if item.strip()]
        elif isinstance(value, str):
            given[field] = value.strip()
    return given


def _checked(contact: Contact) -> Contact:
    try:
        if len(contact.notify_urls) > MOST_URLS:
            raise ValueError(f"it may have {MOST_URLS} notify URLs at most")
        contact.check()
    except ValueError as error:
        raise BuddylineError(f"The contact cannot be saved: {error}.") from None
    return contact


def _own(console: Console, stored: Stored, name: str) -> Contact:
    if name in console.paging.file.contacts.contacts:
        raise BuddylineError(f"{name} is in the contacts file. Change it there.")
    if name not in stored.contacts:
        raise HTTPException(404, f"No contact is called {name!r}.")
    return stored.contacts[name]


def _version(stored: Stored, contact: Contact) -> str:
    """With the key in it, nobody can test a guessed password against it."""
    return version_of(stored.link_key, contact)


def _channel(kind: str, last: TryResult | None) -> Channel:
    if last is None:
        return Channel(channel=kind, time_us=None, cause="")
    return Channel(channel=kind, time_us=last.time_us, cause=last.cause)


def _describe(name: str, contact: Contact) -> str:
    channels = ", ".join(address.channel for address in contact.addresses(name))
    told = "needs help only" if contact.needs_help_only else "with the condition"
    hours = ", ".join(contact.hours) or "always"
    return f"{name}: {channels}; from {contact.least_priority}; {told}; on duty {hours}"
