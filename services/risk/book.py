"""One wearer's alerts as a state machine: at most one open alert for each condition.

Every change is returned as a message that holds the whole alert, so any one of them is enough.
"""

import hashlib
from typing import NamedTuple

import msgspec

from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Act, Alert, Alerts, Shelf

PRIORITIES = ("low", "medium", "high")
ESCALATE_AFTER_S = {"high": 60, "medium": 300, "low": 1800}
MOST_ESCALATIONS = 10
REMIND_AFTER_S = 180
SAME_EPISODE_US = 60_000_000
"""A latched alert whose condition returns within this is resumed, not raised anew."""
RELEASE_ACTION = "The signs have eased. Acknowledge this once you let the person go back to work."
RELEASE_ADVICE = "You are recovering. Go on resting until your supervisor lets you go back."
REMEMBERED_ACTS = 10
REMEMBERED_EPISODES = 32


class Moment(NamedTuple):
    """When something happened: in a watch's own seconds, and in UTC."""

    header: Header
    time_s: float
    time_us: int

    @classmethod
    def in_signal(cls, header: Header, time_s: float) -> "Moment":
        return cls(header, time_s, header.watch.start_us + round(time_s * 1e6))


class BookEntry(msgspec.Struct, array_like=True):
    """An open alert."""

    alert: Alert
    watch_id: str
    changes: int = 0
    ended_us: int = 0
    due_us: int = 0
    """When to escalate or remind. 0 until the next tick sets it."""


class Book(msgspec.Struct, array_like=True):
    open: dict[str, BookEntry] = {}
    shelves: dict[str, Shelf] = {}
    acts: list[Act] = []
    episodes: list[tuple[str, int, int]] = []
    """Condition, onset and end in UTC of past emergencies, so that late data repeats none."""

    def active(self, watch_id: str) -> list[str]:
        """The conditions that hold in a watch."""
        return [c for c, e in self.open.items() if e.alert.active and e.watch_id == watch_id]

    def begin(self, alert: Alert, at: Moment) -> list[Alerts]:
        """A condition holds. This raises an alert, unless its episode already has one."""
        watch_id = at.header.watch.id
        changes = []
        if entry := self.open.get(alert.condition):
            if entry.watch_id == watch_id or _follows_the_body(entry.alert, at.header):
                if entry.alert.active:
                    entry.watch_id = watch_id
                    return []
                if abs(at.time_us - entry.ended_us) <= SAME_EPISODE_US:
                    entry.alert.active = True
                    entry.alert.action = alert.action
                    entry.alert.advice = alert.advice
                    entry.watch_id = watch_id
                    return [self._change(entry, "resumed", at)]
            changes.append(self._close(entry, at, note="A new alert takes its place."))
        seed = f"{at.header.wearer_id}/{watch_id}/{alert.condition}/{at.time_us}"
        alert.alert_id = hashlib.sha256(f"{seed}/{at.header.backfill}".encode()).hexdigest()[:12]
        alert.raised_us = at.time_us
        entry = self.open[alert.condition] = BookEntry(alert, watch_id, ended_us=at.time_us)
        if shelf := self.shelves.get(alert.condition):
            alert.shelved_until_us = shelf.until_us
        self._sound(entry, at)
        return [*changes, self._change(entry, "raised", at)]

    def note_event(self, alert: Alert, at: Moment) -> list[Alerts]:
        """Something that is already over sounds once, and stays until it is acknowledged."""
        if alert.kind != "platform" and self._is_known(alert):
            return []
        alert.active = False
        changes = []
        if entry := self.open.get(alert.condition):
            changes.append(self._close(entry, at, note="A new alert takes its place."))
        self._remember(alert, alert.raised_us or at.time_us)
        changes += self.begin(alert, at)
        if alert.late_s:  # If it still holds, live data will soon say so, and resume it.
            self.open[alert.condition].ended_us = at.header.received_us
        return changes

    def worsen(self, condition: str, at: Moment, note: str, priority: str = "") -> list[Alerts]:
        """Break through an acknowledgement, at `priority` if that is higher."""
        entry = self.open.get(condition)
        if entry is None or not entry.alert.active:
            return []
        alert = entry.alert
        alert.priority = max(alert.priority, priority or alert.priority, key=PRIORITIES.index)
        alert.acknowledged_by = alert.attended_by = ""
        self._sound(entry, at)
        return [self._change(entry, "worsened", at, note=note)]

    def end(self, condition: str, at: Moment, note: str = "") -> list[Alerts]:
        """A condition is over. A high-priority alert that nobody has seen stays latched."""
        entry = self.open.get(condition)
        if entry is None or not entry.alert.active or entry.watch_id != at.header.watch.id:
            return []
        alert = entry.alert
        alert.active = False
        entry.ended_us = at.time_us
        if alert.priority == "high" or alert.kind == "physiological":
            self._remember(alert, at.time_us)
        is_unseen = alert.priority == "high" or alert.late_s
        if is_unseen and not alert.acknowledged_by and not at.header.backfill:
            return [self._change(entry, "ended", at, note=note)]
        return [self._close(entry, at, note=note)]

    def recover(self, condition: str, at: Moment) -> list[Alerts]:
        """The signals show that a condition is over. Going back to work is a person's decision."""
        entry = self.open.get(condition)
        holds = entry and entry.alert.active and entry.watch_id == at.header.watch.id
        if not (entry and holds and entry.alert.needs_release) or at.header.backfill:
            return self.end(condition, at)
        alert = entry.alert
        alert.active = False
        alert.action = RELEASE_ACTION
        alert.advice = alert.advice and RELEASE_ADVICE
        alert.acknowledged_by = alert.attended_by = ""
        entry.ended_us = at.time_us
        self._remember(alert, at.time_us)
        self._sound(entry, at)
        return [self._change(entry, "ended", at)]

    def end_all(self, conditions: list[str], at: Moment, note: str) -> list[Alerts]:
        return [change for name in conditions for change in self.end(name, at, note)]

    def end_watch(
        self, conditions: list[str], at: Moment, successor: Header | None
    ) -> list[Alerts]:
        """End conditions with their watch, but hand what ails the body to one that follows on."""
        if successor and not at.header.watch.recording:
            for name in set(conditions).intersection(self.active(at.header.watch.id)):
                if _follows_the_body(self.open[name].alert, successor):
                    self.open[name].watch_id = successor.watch.id
        return self.end_all(conditions, at, "The watch has ended.")

    def drop_shelves(self, at: Moment) -> list[Alerts]:
        """A shelf is for the watch in which it was made. What is over is not woken for that."""
        changes = []
        for condition in list(self.shelves):
            if (entry := self.open.get(condition)) and not entry.alert.active:
                changes.append(self._close(entry, at, note="Its watch has ended."))
            changes += self.unshelve(condition, at, note="A new watch has begun.")
        return changes

    def acknowledge(
        self, condition: str, at: Moment, by: str, note: str, *, with_person: bool = False
    ) -> list[Alerts]:
        """Stop the sound. The alert stays for as long as its condition does."""
        if (entry := self.open.get(condition)) is None:
            return []
        if with_person and not entry.alert.attended_by:
            entry.alert.attended_by = by or "unknown"
        elif entry.alert.acknowledged_by and not entry.alert.sounding:
            return []
        entry.alert.acknowledged_by = by or "unknown"
        entry.alert.sounding = False
        entry.due_us = 0
        changes = [self._change(entry, "acknowledged", at, by, note)]
        return changes if entry.alert.active else [*changes, self._close(entry, at)]

    def shelve(self, shelf: Shelf, at: Moment) -> list[Alerts]:
        """Keep a condition quiet, also an alert that it raises later."""
        self.shelves[shelf.condition] = shelf
        if (entry := self.open.get(shelf.condition)) is None:
            return []
        entry.alert.shelved_until_us = shelf.until_us
        entry.alert.sounding = False
        return [self._change(entry, "shelved", at, shelf.by, shelf.note)]

    def unshelve(self, condition: str, at: Moment, by: str = "", note: str = "") -> list[Alerts]:
        """Let a condition sound again."""
        if self.shelves.pop(condition, None) is None or (entry := self.open.get(condition)) is None:
            return []
        entry.alert.ClearField("shelved_until_us")
        entry.alert.acknowledged_by = entry.alert.attended_by = ""
        self._sound(entry, at)
        return [self._change(entry, "unshelved", at, by, note)]

    def run_timers(self, at: Moment) -> list[Alerts]:
        """End shelves, escalate what nobody answers, and remind of what goes on."""
        changes = []
        for condition in [c for c, shelf in self.shelves.items() if shelf.until_us <= at.time_us]:
            changes += self.unshelve(condition, at, note="The shelf has expired.")
        for condition, entry in self.open.items():
            alert = entry.alert
            if condition in self.shelves or (alert.priority == "low" and not alert.sounding):
                continue
            if entry.due_us and at.time_us >= entry.due_us:
                entry.due_us = 0
                may_go_on = alert.escalation < MOST_ESCALATIONS and not alert.attended_by
                if not alert.sounding:
                    alert.sounding = True
                    if may_go_on and alert.priority == "high" and alert.kind != "platform":
                        alert.escalation += 1
                    changes.append(self._change(entry, "reminded", at))
                elif may_go_on:
                    alert.escalation += 1
                    changes.append(self._change(entry, "escalated", at))
            if not entry.due_us:
                wait_s = ESCALATE_AFTER_S[alert.priority] if alert.sounding else REMIND_AFTER_S
                entry.due_us = at.time_us + wait_s * 1_000_000
        return changes

    def log(self, act: Act) -> None:
        """Remember who did what."""
        self.acts = [*self.acts, act][-REMEMBERED_ACTS:]

    def _is_known(self, alert: Alert) -> bool:
        """Whether it sounds already, or overlaps an episode. A button press has no margin."""
        if entry := self.open.get(alert.condition):
            is_recent = abs(alert.onset_us - entry.ended_us) <= SAME_EPISODE_US
            if entry.alert.active or (is_recent and entry.alert.sounding):
                return True
        margin_us = 10_000_000 if alert.input else 0
        return any(
            condition == alert.condition
            and alert.onset_us <= end_us + margin_us
            and max(alert.raised_us, alert.onset_us) >= onset_us - margin_us
            for condition, onset_us, end_us in self.episodes
        )

    def _remember(self, alert: Alert, end_us: int) -> None:
        episode = (alert.condition, alert.onset_us, end_us)
        self.episodes = [*self.episodes, episode][-REMEMBERED_EPISODES:]

    def _sound(self, entry: BookEntry, at: Moment) -> None:
        entry.alert.sounding = entry.alert.condition not in self.shelves and not at.header.backfill
        entry.due_us = 0

    def _close(self, entry: BookEntry, at: Moment, note: str = "") -> Alerts:
        del self.open[entry.alert.condition]
        entry.alert.active = entry.alert.sounding = False
        return self._change(entry, "cleared", at, note=note)

    def _change(
        self, entry: BookEntry, state: str, at: Moment, by: str = "", note: str = ""
    ) -> Alerts:
        alert = entry.alert
        source = at.header
        entry.changes += 1
        alert.id = f"{alert.alert_id}-{entry.changes}"
        alert.state = state
        alert.time_s = at.time_s
        alert.changed_us = at.time_us
        alert.by = by
        alert.note = note
        alert.buddy_id = source.watch.buddy_id
        header = Header(
            id=alert.id,
            wearer_id=source.wearer_id,
            time_us=at.time_us,
            received_us=source.received_us,
            wearer=source.wearer,
            watch=source.watch,
            backfill=source.backfill,
        )
        return Alerts(header=header, results=[alert])


def _follows_the_body(alert: Alert, header: Header) -> bool:
    """Whether an alert rests on the wearer's signals, and so may go on in the header's watch."""
    return alert.kind == "physiological" and bool(alert.input) and not header.watch.recording
