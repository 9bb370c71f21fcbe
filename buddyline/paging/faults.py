"""What stands between an alert and a person now, for the console and `doctor`."""

from datetime import datetime
from typing import NamedTuple

from buddyline.paging.contacts import DEFAULT_TEAM, Contacts
from buddyline.paging.store import PagingStore


class Fault(NamedTuple):
    text: str
    team: str = ""
    """Empty if it may concern every team."""


def find_faults(contacts: Contacts, store: PagingStore, local: datetime) -> list[Fault]:
    """A site without any contact has none of these: it has chosen to rely on the console."""
    if not contacts.contacts:
        return []
    faults = [] if store.has_notifier() else [Fault("No notifier is running, so nobody is called.")]
    for team in dict.fromkeys([*contacts.teams, DEFAULT_TEAM]):
        if not contacts.on_duty(contacts.order_of(team), local):
            own = "" if team == DEFAULT_TEAM else team
            faults.append(Fault(f"Nobody is on duty for {own or 'the default team'}.", own))
    outcomes = store.outcomes()
    for address in contacts.addresses():
        if (last := outcomes.get(address.key)) and last.cause:
            text = f"Pages do not reach {address.contact} by {last.channel}: {last.cause}."
            faults.append(Fault(text))
    return faults
