"""Decides who hears of each change of an alert."""

from collections import OrderedDict
from collections.abc import Callable

import structlog

from buddyline.tables.rows import as_row, format_time
from buddyline.v1.risk_pb2 import Alert

from .contacts import Contacts
from .webhooks import Notice

REMEMBERED_ALERTS = 50_000

log = structlog.get_logger()


class Dispatcher:
    """Contacts are called while an alert sounds. Whoever was called also hears how it ends."""

    def __init__(self, contacts: Contacts, send: Callable[[str, Notice], None]) -> None:
        self._contacts, self._send = contacts, send
        self._known: OrderedDict[str, tuple[int, list[str]]] = OrderedDict()
        """For each alert: the number of its newest change, and who has been told."""

    def see(self, wearer_id: str, alert: Alert) -> None:
        """Take a change. Repeats, and changes older than one already seen, are passed over."""
        number = int(alert.id.rpartition("-")[2])
        newest, told = self._known.pop(alert.alert_id, (0, []))
        if number > newest and alert.sounding:
            team = None if alert.kind == "platform" and not alert.team else alert.team
            called = self._contacts.to_call(team, alert.priority, alert.escalation)
            told = list(dict.fromkeys([*told, *called]))
        self._known[alert.alert_id] = max(number, newest), told
        if len(self._known) > REMEMBERED_ALERTS:
            self._known.popitem(last=False)
        if number <= newest:
            return
        about = {"wearer_id": wearer_id, "condition": alert.condition, "state": alert.state}
        (log.warning if alert.sounding else log.info)("alert", id=alert.id, contacts=told, **about)
        body = {
            "type": f"alert.{alert.state}",
            "timestamp": format_time(alert.changed_us),
            "data": {"wearer_id": wearer_id, **as_row(alert)},
        }
        is_urgent = alert.sounding and alert.priority == "high"
        for name in told:
            self._send(name, Notice(alert.id, alert.alert_id, body, is_urgent, number))
