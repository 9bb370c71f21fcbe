"""Buddy pairs. The two may live in different instances, so each tells the other by a command."""

import msgspec

from buddyline.dives import SURFACED_S, UNDER_WATER_M
from buddyline.stage.streams import StreamMessage
from buddyline.v1.commands_pb2 import BuddyReport, Command

from .book import Book, Moment
from .conditions import new_alert
from .presence import Presence
from .rule_set import RuleSet

APART_US = 60_000_000
"""For how long a diver may stay down after the buddy has come up."""
REPORT_EVERY_US = 10_000_000
"""Repeats reach a buddy whose watch began later, or whose state was lost."""
GONE_UNDER_M = 2.0
"""Deeper than `UNDER_WATER_M`, so that a wave does not take back a surfacing."""


class Pair(msgspec.Struct, array_like=True):
    """One diver's side of a pair. Times are the wall clock's, and 0 means never."""

    buddy_id: str
    is_deep: bool = False
    """By the newest depth, however old."""
    is_under: bool = False
    dived_us: int = 0
    surfaced_us: int = 0
    buddy_surfaced_us: int = 0
    reported_us: int = 0

    def hear(self, report: BuddyReport) -> None:
        if report.wearer_id == self.buddy_id:
            self.buddy_surfaced_us = report.surfaced_us

    def tick(
        self, presence: Presence, depth_m: float | None, at: Moment, rules: RuleSet, book: Book
    ) -> list[StreamMessage]:
        """Tell the buddy of a change, and alert if this diver has been left below."""
        if depth_m is not None:
            self.is_deep = depth_m > (UNDER_WATER_M if self.is_deep else GONE_UNDER_M)
        is_under = self.is_deep or presence.state == "submerged"
        if presence.state == "waiting":  # A new watch does not bring anybody up.
            is_under = self.is_under
        outputs: list[StreamMessage] = []
        if is_under != self.is_under:
            self._move(is_under, at)
        if at.time_us - self.reported_us >= REPORT_EVERY_US:
            outputs.append(self._report(at))
        if not is_under:
            outputs += book.end("buddy_separated", at)
        elif self.dived_us < self.buddy_surfaced_us <= at.time_us - APART_US:
            alert = new_alert("buddy_separated", rules, at, onset_us=self.buddy_surfaced_us)
            outputs += book.begin(alert, at)
        return outputs

    def leave(self, at: Moment) -> Command:
        """A watch has ended, or goes on without the buddy, who is then alone in the water."""
        if self.is_under or not self.surfaced_us:
            self.surfaced_us = at.time_us
        self.is_under = False
        return self._report(at)

    def _move(self, is_under: bool, at: Moment) -> None:
        if not is_under:
            self.surfaced_us = at.time_us
        elif not self.reported_us:  # Already down when first seen, as after a lost snapshot.
            self.dived_us = at.header.watch.start_us
        elif at.time_us - self.surfaced_us >= SURFACED_S * 1_000_000:
            self.dived_us = at.time_us
        self.is_under = is_under
        self.reported_us = 0

    def _report(self, at: Moment) -> Command:
        self.reported_us = at.time_us
        wearer_id = at.header.wearer_id
        surfaced_us = 0 if self.is_under else self.surfaced_us
        report = BuddyReport(wearer_id=wearer_id, surfaced_us=surfaced_us)
        command = Command(action=Command.ACTION_REPORT, by="risk", buddy=report)
        header = command.header
        header.id = f"{at.time_us}/{self.buddy_id}/buddy/{wearer_id}"
        header.wearer_id = self.buddy_id
        header.time_us = header.received_us = at.time_us
        return command
