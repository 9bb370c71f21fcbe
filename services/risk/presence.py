"""Whether a wearer is being heard: the watch, silence, time under water, and silent services."""

import msgspec

from buddyline.dives import UNPLANNED_S
from buddyline.stage.channels import frame_duration_us
from buddyline.stage.interface import Tick
from buddyline.v1.frames_pb2 import StampedFrame
from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Alerts

from .book import PRIORITIES, Book, Moment
from .conditions import new_alert, raised
from .inputs import EACH_SECOND
from .plug_ins import step_s_of
from .rule_set import RuleSet
from .senders import Senders

STALE_S = 6.0
ALERT_S = 9.0
"""Silence that makes the level unknown, and that raises an alert: each plus a frame's length."""
SLOW_ALERT_S = 30.0
NEVER_SENT_S = 30.0
LATE_S = 10.0
LATE_ALERT_S = 30.0
LONGEST_RECORDING_PAUSE_S = 30.0
AWAY_US = 5_000_000
"""Ticks this far apart show that the platform itself was down."""
_CLOCK_FAULT_SHOWN_US = 60_000_000


class Presence(msgspec.Struct, array_like=True):
    """The newest watch. Messages of an earlier one may still be on their way."""

    header: Header | None = None
    state: str = "ended"
    """waiting, live, silent, submerged or ended."""
    frame_us: int = 0
    """When the newest frame was received."""
    reach_s: float = 0.0
    frame_s: float = 1.0
    """For how long after the newest frame the next is due."""
    results_s: float = 1.0
    """How far apart the frames put the results."""
    stream_ended: bool = False
    heard_s: float = 0.0
    """For how long frames have come without a silence."""
    unheard: tuple[float, float] = (0.0, 0.0)
    """The last silence, in the watch's seconds."""
    trouble: str = ""
    """Why the newest score cannot be trusted, or an input is missing: a built-in condition."""
    trouble_s: float = 0.0
    is_blind: bool = False
    """The trouble hides the heart."""
    silent_streams: list[str] = []
    shared_since_us: int = 0
    shared_until_us: int = 0
    """Until then the trouble is part of an outage, and raises no alert of its own."""
    joined_lead_off: bool = False
    ticked_us: int = 0
    senders: Senders = msgspec.field(default_factory=Senders)
    is_excused: bool = False
    """This silence makes no alert worse: it has done so, or it began in the platform's outage."""

    def is_of(self, header: Header) -> bool:
        return self.header is not None and self.header.watch.id == header.watch.id

    def is_before(self, header: Header) -> bool:
        """Whether the header's watch is a newer one."""
        if self.header is None:
            return bool(header.watch.id)
        return not self.is_of(header) and header.watch.start_us >= self.header.watch.start_us

    def successor_of(self, header: Header) -> Header | None:
        """The running watch, if it has taken over from the header's."""
        return None if self.is_of(header) or self.state == "ended" else self.header

    def update(self, header: Header) -> None:
        """Take the wearer's newest details. A gateway may not yet know of an extension."""
        if self.header is None:
            self.header = Header(wearer_id=header.wearer_id, watch=header.watch)
        own = self.header
        if own.wearer != header.wearer:
            own.wearer.CopyFrom(header.wearer)
        if (due_us := header.watch.due_us) and due_us > own.watch.due_us:
            own.watch.due_us = due_us
        own.received_us = header.received_us

    def hear(self, stamped: StampedFrame) -> None:
        """Note a frame of this watch."""
        header = stamped.header
        frame = stamped.frame
        watch = header.watch
        received_us = header.received_us
        self.update(header)
        length_s = frame_duration_us(frame) / 1e6
        start_s = (stamped.start_us - watch.start_us) / 1e6
        has_hole = start_s > self.reach_s + 2 and not watch.recording
        if has_hole or self.state in ("silent", "submerged"):
            self.unheard = (self.reach_s - 1, start_s + 1)
            self.heard_s = 0.0
        self.reach_s = max(self.reach_s, start_s + length_s)
        if watch.recording:
            # A recording may be sent at any speed, so the time between its frames is measured.
            length_s = (received_us - self.frame_us) / 1e6 if self.frame_us else 1.0
            pause_s = min(length_s, 2 * self.frame_s, LONGEST_RECORDING_PAUSE_S)
            self.frame_s = self.results_s = max(pause_s, 1.0)
        else:
            self.frame_s, self.results_s = self.senders.hear(stamped, length_s)
        self.frame_us = received_us
        self.state = "live"
        self.is_excused = False
        self.stream_ended |= frame.end_of_stream

    def moment(self, now_us: int, fallback: Header) -> Moment:
        """The wall clock as a time of the watch. A recording's time goes on from its last frame."""
        header = self.header or fallback
        watch = header.watch
        if watch.recording and self.frame_us:
            time_s = self.reach_s + max(0, now_us - self.frame_us) / 1e6
        else:
            time_s = (now_us - watch.start_us) / 1e6
        return Moment(header, round(time_s, 3), now_us)

    def tick(
        self, tick: Tick, at: Moment, rules: RuleSet, book: Book, data_us: int, dived_us: int = 0
    ) -> list[Alerts]:
        """Look for trouble, and raise or end the alerts that belong to the clock.

        `dived_us` is the start of a dive that was going on when the wearer was last heard.
        """
        elapsed_s = min(max(tick.now_us - self.ticked_us, 0) / 1e6, 2.0) if self.ticked_us else 1.0
        self.is_excused |= tick.now_us - max(self.ticked_us, self.frame_us) > AWAY_US
        self.ticked_us = tick.now_us
        quiet_s = tick.silent_s["frames"]
        if self.state == "waiting":
            trouble = "never_sent"
            past_delay_s = quiet_s - NEVER_SENT_S
        elif self._is_quiet(quiet_s, tick.now_us):
            self.state = "submerged" if rules.limits["submerged_s"] else "silent"
            self.heard_s = 0.0
            trouble = "device_silent" if self.state == "silent" else ""
            past_delay_s = quiet_s - self.frame_s - ALERT_S
        else:
            self.heard_s += elapsed_s
            trouble, past_delay_s = self._check_services(tick, at, data_us)
        if self.state != "live":
            self.is_blind = True
            self.silent_streams = []
        if trouble == "never_sent" and past_delay_s < STALE_S - ALERT_S:  # Still connecting.
            trouble = ""
        if trouble != self.trouble:
            self.trouble = trouble
            self.trouble_s = 0.0
            self.shared_until_us = 0
            self.joined_lead_off = False
        self.trouble_s += elapsed_s

        changes = self._end_what_is_over(tick, at, book) if book.open else []
        is_shared = tick.now_us < self.shared_until_us
        if trouble and past_delay_s >= 0 and not is_shared:
            changes += self._raise_trouble(at, rules, book)
        if self.state in ("silent", "submerged") and past_delay_s >= 0 and not self.is_excused:
            self.is_excused = True
            changes += [] if is_shared else _escalate_for_silence(book, at)
        if at.header.watch.due_us or self.state == "submerged" or "overdue" in book.open:
            changes += self._check_due(quiet_s, dived_us, at, rules, book)
        return changes

    def _is_quiet(self, quiet_s: float, now_us: int) -> bool:
        """Time that the runner spent away counts here, but not towards an alert."""
        if self.stream_ended:
            return False
        away_s = (now_us - self.frame_us) / 1e6 if quiet_s > self.frame_s + 0.5 else 0.0
        return self.state != "live" or max(quiet_s, away_s) >= self.frame_s + STALE_S

    def _check_services(self, tick: Tick, at: Moment, data_us: int) -> tuple[str, float]:
        """The trouble, if any, and by how much it has outlasted its delay."""
        quiet_s = (
            0.0 if self.stream_ended else max(0.0, tick.silent_s["frames"] - self.results_s - 1)
        )
        over_s = {}
        for stream, silent_s in tick.silent_s.items():
            if silent_s > STALE_S and stream != "frames":
                owed_s = min(silent_s, self.heard_s) - quiet_s - self.results_s
                limit_s = ALERT_S if stream in EACH_SECOND else SLOW_ALERT_S + step_s_of(stream)
                if owed_s - limit_s >= STALE_S - ALERT_S:
                    over_s[stream] = owed_s - limit_s
        self.silent_streams = sorted(over_s)
        late_s = (tick.now_us - data_us) / 1e6 - self.results_s if data_us else self.heard_s
        is_late = late_s > LATE_S + quiet_s and not at.header.watch.recording
        self.is_blind = "cardiac" in over_s or is_late
        if over_s:
            return "service_silent", max(over_s.values())
        if is_late:
            late_for_s = self.trouble_s if self.trouble == "data_late" else 0.0
            return "data_late", late_for_s - LATE_ALERT_S
        return "", 0.0

    def _end_what_is_over(self, tick: Tick, at: Moment, book: Book) -> list[Alerts]:
        if self.state != "live":
            return []
        over = ["never_sent", "device_silent"]
        if not self.is_blind:
            over.append("data_late")
        if (entry := book.open.get("service_silent")) and self.trouble != "service_silent":
            streams = entry.alert.missing
            if all(tick.silent_s.get(stream, 0) <= self.results_s + 2 for stream in streams):
                over.append("service_silent")
        entry = book.open.get("clock_fault")
        if entry and at.time_us - entry.alert.raised_us >= _CLOCK_FAULT_SHOWN_US:
            over.append("clock_fault")
        return book.end_all(over, at, "")

    def _raise_trouble(self, at: Moment, rules: RuleSet, book: Book) -> list[Alerts]:
        entry = book.open.get(self.trouble)
        active = book.active(at.header.watch.id)
        if entry and self.trouble in active:
            if "cardiac" not in self.silent_streams or "cardiac" in entry.alert.missing:
                return []
            entry.alert.missing[:] = self.silent_streams
            priority = rules.conditions[self.trouble].entry.priority
            return book.worsen(self.trouble, at, "The cardiac service is silent too.", priority)
        is_taken_off = "lead_off" in active and "lead_off" not in book.shelves
        if self.trouble == "device_silent" and is_taken_off:
            # A strap that is taken off and then switched off is one event, and gets one alert.
            was_said = self.joined_lead_off
            self.joined_lead_off = True
            return [] if was_said else book.worsen("lead_off", at, "The device is silent too.")
        onset_us = at.time_us - round((self.trouble_s + STALE_S) * 1e6)
        alert = new_alert(self.trouble, rules, at, onset_us=onset_us, missing=self.silent_streams)
        if self.silent_streams:
            alert.summary = f"{alert.summary} No results: {', '.join(self.silent_streams)}."
            alert.priority = alert.priority if self.is_blind else "low"
        return book.begin(alert, at)

    def _check_due(
        self, quiet_s: float, dived_us: int, at: Moment, rules: RuleSet, book: Book
    ) -> list[Alerts]:
        due_us = at.header.watch.due_us
        is_safe = self.state == "live" and not dived_us
        if due_us:
            is_overdue = at.time_us >= due_us
        else:
            is_overdue = self.state == "submerged" and quiet_s >= rules.limits["submerged_s"]
        if self.state == "submerged" and rules.limits["planned_dive_s"] < UNPLANNED_S:
            is_timed = dived_us and not at.header.watch.recording
            under_s = (at.time_us - dived_us) / 1e6 if is_timed else quiet_s
            is_overdue = under_s >= rules.limits["planned_dive_s"] or (is_overdue and due_us > 0)
        if not is_overdue:
            return book.end("overdue", at)
        entry = book.open.get("overdue")
        priority = rules.conditions["overdue"].entry.priority
        if entry and entry.alert.active and not is_safe and entry.alert.priority != priority:
            why = "The diver is under water." if self.state == "live" else "The device is silent."
            return book.worsen("overdue", at, why, priority)
        alert = new_alert("overdue", rules, at, onset_us=due_us or at.time_us)
        alert.priority = "low" if is_safe else priority
        return book.begin(alert, at)


def _escalate_for_silence(book: Book, at: Moment) -> list[Alerts]:
    """Losing sight of somebody who is in trouble makes the worst of it worse."""
    alerts = [book.open[name].alert for name in book.active(at.header.watch.id)]
    alerts = [a for a in alerts if a.kind == "physiological" and a.condition != "overdue"]
    worst = max((alert.priority for alert in alerts), key=PRIORITIES.index, default="")
    changes = []
    for alert in alerts:
        if alert.priority == worst:
            changes += book.worsen(alert.condition, at, "The data has stopped.", raised(worst))
    return changes
