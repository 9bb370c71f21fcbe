"""A fault that many wearers share is one notice, not an alert for each.

Each instance finds the outage among its own wearers and reports it to the wearer `_platform`,
whose state lives in one partition and so joins the reports of all instances.
"""

from collections.abc import Mapping

import msgspec

from buddyline.stage.wearer import PLATFORM
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.risk_pb2 import Alert, Alerts

from .book import Book, Moment
from .conditions import new_alert
from .presence import ALERT_S, STALE_S, Presence
from .rule_set import RuleSet

LEAST_WEARERS = 10
"""Fewer alerts than this are no flood, and say more than one notice would."""
JOIN_US = 10_000_000
"""A wearer who falls silent later than this after the others has a fault of their own."""
GRACE_US = 8_000_000
REPORT_EVERY_US = 3_000_000
REPORT_LASTS_TICKS = 8


def find_outages(presences: Mapping[str, Presence], now_us: int) -> dict[str, list[str]]:
    """Mark the wearers whose trouble is shared, and list them by trouble."""
    members: dict[str, list[str]] = {}
    newcomers: dict[str, list[str]] = {}
    for wearer_id, presence in presences.items():
        if presence.trouble and presence.shared_until_us > now_us:
            members.setdefault(presence.trouble, []).append(wearer_id)
        elif presence.trouble and presence.trouble_s <= ALERT_S - STALE_S + 1:
            newcomers.setdefault(presence.trouble, []).append(wearer_id)
    for trouble, wearer_ids in newcomers.items():
        joined = members.setdefault(trouble, [])
        recent = sum(now_us - presences[w].shared_since_us <= JOIN_US for w in joined)
        if recent + len(wearer_ids) >= LEAST_WEARERS:
            since_us = max((presences[w].shared_since_us for w in joined), default=now_us)
            for wearer_id in wearer_ids:
                is_wave = len(wearer_ids) >= LEAST_WEARERS
                presences[wearer_id].shared_since_us = now_us if is_wave else since_us
            joined += wearer_ids
    outages = {trouble: ids for trouble, ids in members.items() if len(ids) >= LEAST_WEARERS}
    for wearer_ids in outages.values():
        for wearer_id in wearer_ids:
            presences[wearer_id].shared_until_us = now_us + GRACE_US
    return outages


def report(trouble: str, wearer_ids: list[str], now_us: int) -> Command:
    """The command that tells `_platform` of an outage."""
    command = Command(action=Command.ACTION_REPORT, by="risk")
    command.alert.CopyFrom(Alert(condition=trouble, wearers=wearer_ids))
    header = command.header
    header.id = f"{now_us}/{PLATFORM}/{trouble}"
    header.wearer_id = PLATFORM
    header.time_us = header.received_us = now_us
    return command


class PlatformState(msgspec.Struct, array_like=True):
    """The state of `_platform`."""

    reported: dict[str, tuple[str, int]] = {}
    """For each wearer in an outage: the trouble, and for how many more ticks that is believed."""

    def take(self, alert: Alert) -> None:
        self.reported |= dict.fromkeys(alert.wearers, (alert.condition, REPORT_LASTS_TICKS))

    def tick(self, at: Moment, rules: RuleSet, book: Book) -> list[Alerts]:
        """Raise, update or end the one notice."""
        self.reported = {w: (t, left - 1) for w, (t, left) in self.reported.items() if left > 0}
        if not self.reported:
            return book.end("shared_outage", at)
        wearers = sorted(self.reported)
        troubles = sorted({trouble for trouble, _ in self.reported.values()})
        alert = new_alert("shared_outage", rules, at, wearers=wearers, missing=troubles)
        alert.summary = f"{alert.summary} {len(wearers)} wearers: {', '.join(troubles)}."
        entry = book.open.get("shared_outage")
        if entry is None:
            return book.begin(alert, at)
        has_grown = not set(wearers) <= set(entry.alert.wearers)
        entry.alert.wearers[:] = wearers
        entry.alert.missing[:] = troubles
        entry.alert.summary = alert.summary
        if has_grown and entry.alert.acknowledged_by:
            return book.worsen("shared_outage", at, "More wearers are affected.")
        return book.begin(alert, at)
