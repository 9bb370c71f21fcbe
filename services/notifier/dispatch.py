"""Decides who hears of each change of an alert. It knows no channel and no clock."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from buddyline.logs import log
from buddyline.paging.contacts import Address, Contacts
from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Alert

REMEMBERED_ALERTS = 50_000
PATIENCE_S = 10.0
"""An emergency goes on to the next contact after this, though a slow channel may yet take it."""
_SOUNDS_ANEW = ("worsened", "unshelved")


class Telling(NamedTuple):
    """A change, for one contact. An empty `contact` says that there is nobody to call."""

    contact: str
    purpose: str
    """page, taken or all_clear. A person hears nothing of an update, or of a withdrawal."""
    header: Header
    alert: Alert
    ending: str | None
    """`None` unless the condition has ended. Then it says why, if not by recovery."""


@dataclass
class _Callee:
    paged_s: float
    must_act: bool = True
    knows_of_end: bool = False
    is_reached: bool = False
    failed: set[Address] = field(default_factory=set)


@dataclass
class _Case:
    header: Header
    alert: Alert
    was_active: bool = False
    ending: str | None = None
    is_listed: bool = True
    """False once a status lacks it: its end may have been missed while Kafka was away."""
    found_nobody: bool = False
    callees: dict[str, _Callee] = field(default_factory=dict)
    out_of_reach: set[str] = field(default_factory=set)

    def take(self, header: Header, alert: Alert) -> None:
        """What never held, like the press of a button, has no end to tell of."""
        self.header = header
        self.alert = alert
        self.is_listed = True
        if alert.active:
            self.was_active = True
            self.ending = None
        elif self.ending is None and (self.was_active or alert.state == "ended"):
            self.ending = alert.note if alert.state in ("ended", "cleared") else ""


class Dispatcher:
    """Contacts are called while an alert sounds. Whoever was called also hears how it ends."""

    def __init__(self, contacts: Contacts, tell: Callable[[Telling], None]) -> None:
        self._contacts = contacts
        self._send = tell
        self._newest: OrderedDict[str, tuple[int, str]] = OrderedDict()
        """For each alert, the number of its newest change, and its wearer."""
        self._cases: dict[str, dict[str, _Case]] = defaultdict(dict)
        """What is not cleared, by wearer and alert."""

    def use(self, contacts: Contacts) -> None:
        """Take other contacts. At the next review, whoever has a new address is paged at it."""
        before = set(self._contacts.addresses())
        self._contacts = contacts
        moved = {address.contact for address in contacts.addresses() if address not in before}
        for case in self._all():
            for name in list(case.callees):
                if name not in contacts.contacts or (name in moved and case.alert.sounding):
                    del case.callees[name]
                    case.out_of_reach.discard(name)

    def see(self, header: Header, alert: Alert, local: datetime) -> None:
        """Take a change. Repeats, and changes older than one already seen, are passed over."""
        number = change_number(alert)
        wearer_id = header.wearer_id
        if number <= self._newest.get(alert.alert_id, (0, ""))[0]:
            return
        self._remember(alert.alert_id, number, wearer_id)
        case = self._cases[wearer_id].get(alert.alert_id) or self._open(header, alert, local)
        case.take(header, alert)
        to_call = self._to_call(case, local)
        is_last_resort = all(name in case.callees for name in to_call)
        for name in case.callees:
            purpose = _purpose(case, name, is_last_resort=is_last_resort)
            is_excused = purpose == "page" and name not in to_call
            self._tell(case, name, "update" if is_excused else purpose, local)
        self._call_more(case, local)
        about = {"wearer_id": wearer_id, "condition": alert.condition, "state": alert.state}
        say = log.warning if alert.sounding else log.info
        say("alert", id=alert.id, contacts=list(case.callees), **about)
        if alert.state == "cleared":
            del self._cases[wearer_id][alert.alert_id]

    def note_open(self, wearer_id: str, alert_ids: Collection[str]) -> None:
        """Take what a status lists."""
        for alert_id, case in self._cases.get(wearer_id, {}).items():
            case.is_listed = alert_id in alert_ids or case.alert.condition == "monitoring_down"

    def forget(self, wearer_id: str) -> list[str]:
        """Drop an erased wearer, and return the ids of their alerts."""
        self._cases.pop(wearer_id, None)
        alert_ids = [key for key, (_, own) in self._newest.items() if own == wearer_id]
        for alert_id in alert_ids:
            self._newest[alert_id] = self._newest[alert_id][0], ""
        return alert_ids

    def hear(self, telling: Telling, address: Address, *, arrived: bool) -> None:
        """Take what came of a try. The next review acts on it."""
        case = self._cases.get(telling.header.wearer_id, {}).get(telling.alert.alert_id)
        if case and (callee := case.callees.get(telling.contact)):
            callee.is_reached |= arrived
            if not arrived:
                callee.failed.add(address)

    def review(self, local: datetime) -> None:
        """Call whoever has come on duty, and the next for whoever cannot be reached."""
        for case in self._all():
            if not (case.alert.sounding and case.is_listed):
                continue
            for name, callee in case.callees.items():
                waited_s = local.timestamp() - callee.paged_s
                is_slow = case.alert.priority == "high" and waited_s > PATIENCE_S
                has_failed = callee.failed >= set(self._contacts.contacts[name].addresses(name))
                if not callee.is_reached and (is_slow or has_failed):
                    case.out_of_reach.add(name)
            self._call_more(case, local)

    def _all(self) -> list[_Case]:
        return [case for cases in self._cases.values() for case in cases.values()]

    def _remember(self, alert_id: str, number: int, wearer_id: str) -> None:
        self._newest[alert_id] = number, wearer_id
        self._newest.move_to_end(alert_id)
        if len(self._newest) > REMEMBERED_ALERTS:
            oldest, (_, its_wearer) = self._newest.popitem(last=False)
            self._cases[its_wearer].pop(oldest, None)

    def _open(self, header: Header, alert: Alert, local: datetime) -> _Case:
        case = self._cases[header.wearer_id][alert.alert_id] = _Case(header, alert)
        if alert.acknowledged_by and alert.active and (alert.attended_by or not alert.sounding):
            # An earlier notifier made the calls, and those whom it called await the all-clear.
            called = self._line(case, local)
            case.callees = {name: _Callee(0, must_act=False, is_reached=True) for name in called}
        return case

    def _to_call(self, case: _Case, local: datetime) -> list[str]:
        return self._line(case, local) if case.alert.sounding else []

    def _line(self, case: _Case, local: datetime) -> list[str]:
        alert = case.alert
        team = None if alert.kind == "platform" and not alert.team else alert.team
        passed = case.out_of_reach
        return self._contacts.to_call(team, alert.priority, alert.escalation, local, passed)

    def _call_more(self, case: _Case, local: datetime) -> None:
        if case.alert.attended_by:
            return
        for name in self._to_call(case, local):
            if name not in case.callees:
                self._tell(case, name, "page", local)
        is_unheard = case.alert.sounding and self._contacts.contacts and not case.callees
        if is_unheard and not case.found_nobody:
            case.found_nobody = True
            self._send(Telling("", "page", case.header, case.alert, case.ending))

    def _tell(self, case: _Case, name: str, purpose: str, local: datetime) -> None:
        if purpose == "page":
            case.callees[name] = _Callee(local.timestamp(), knows_of_end=case.ending is not None)
        elif purpose == "all_clear":
            case.callees[name].knows_of_end = True
        elif purpose != "update":
            case.callees[name].must_act = False
        self._send(Telling(name, purpose, case.header, case.alert, case.ending))


def change_number(alert: Alert) -> int:
    return int(alert.id.rpartition("-")[2])


def _purpose(case: _Case, name: str, *, is_last_resort: bool) -> str:
    """What a change means to somebody who was called before."""
    alert = case.alert
    state = case.alert.state
    callee = case.callees[name]
    if state in ("acknowledged", "shelved") and callee.must_act:
        return "withdrawal" if alert.by == name else "taken"
    if case.ending is not None:
        return "update" if callee.knows_of_end else "all_clear"
    is_unanswered = state == "escalated" and alert.priority == "high" and is_last_resort
    is_unattended = state == "reminded" and not alert.attended_by
    is_new = state in _SOUNDS_ANEW or callee.knows_of_end
    return "page" if alert.sounding and (is_unanswered or is_unattended or is_new) else "update"
