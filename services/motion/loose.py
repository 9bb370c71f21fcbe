"""A phone that lies loose, in a pocket or on a table.

It shows no posture, and cannot tell its own drop from its owner's fall. So it finds no fall, only
an impact and stillness, on which risk first sounds the buzzer. Stored frames give neither, as no
buzzer could be answered then: their impacts go to the live lane, which asks if the phone lies yet.
"""

import msgspec

from buddyline.v1.commands_pb2 import Command, StoredFall
from buddyline.v1.header_pb2 import Header
from buddyline.v1.motion_pb2 import Motion, MotionResult

from .impacts import find_impact
from .movement import exertion_of, has_gravity
from .vectors import intensity_g
from .window import NOW, RATE_HZ, Window

_STILL_G = 0.02
_CARRIED_G = 0.05
_CARRIED_S = 6
"""Movement that lasts this long shows somebody on their feet. Less may be a struggle."""
_BRIDGED_GAP_S = 5
"""After a longer gap stillness counts anew, because the buzzer's order may have been lost."""


class LoosePhone(msgspec.Struct):
    still_s: int = 0
    impact_s: float | None = None
    """The last impact, until the phone is carried again."""
    still_after_impact_s: int = 0
    moving_s: int = 0
    carried_s: float | None = None
    gap_s: int = 0
    effort_g: float = 0.0

    def shift(self, by_s: float) -> None:
        """Move to the seconds of another watch."""
        if self.impact_s is not None:
            self.impact_s += by_s
        if self.carried_s is not None:
            self.carried_s += by_s

    def take_report(self, report: StoredFall, time_s: float) -> None:
        """Note what stored frames have shown, unless live ones have since shown otherwise."""
        if report.loose == "carried":
            if self.impact_s is not None and self.impact_s < time_s:
                self.impact_s = None
        elif self.impact_s is None and (self.carried_s is None or self.carried_s < time_s):
            self.impact_s = time_s
            self.still_after_impact_s = 0


def describe_loose(
    phone: LoosePhone, window: Window, header: Header, row: MotionResult, message: Motion
) -> list[Command]:
    """Fill in a second that no trunk sensor tells of. Returns the reports for the live lane."""
    if not window.present or not has_gravity(window.samples, window.seen):
        row.reason = "no_gravity" if window.present else "gap"
        phone.gap_s += 1
        if phone.gap_s > _BRIDGED_GAP_S:
            phone.still_s = 0
            phone.still_after_impact_s = 0
        return []
    phone.gap_s = 0
    row.reason = "loose_phone"
    row.falls_watched = True
    impact_before_s = phone.impact_s
    _follow(phone, window, row, message)
    if not header.backfill:
        row.still_s = min(phone.still_s, row.still_s) if row.HasField("still_s") else phone.still_s
        if phone.impact_s is not None:
            row.still_after_impact_s = phone.still_after_impact_s
        return []
    row.ClearField("still_s")
    if phone.impact_s == impact_before_s or header.watch.recording:
        return []
    report = StoredFall(loose="carried" if phone.impact_s is None else "impact")
    report.time_us = header.watch.start_us + round(row.time_s * 1e6)
    return [Command(action=Command.ACTION_REPORT, by="motion", fall=report)]


def _follow(phone: LoosePhone, window: Window, row: MotionResult, message: Motion) -> None:
    shaking_g = intensity_g(window.samples, NOW - RATE_HZ)
    is_moving = shaking_g > _CARRIED_G
    phone.still_s = 0 if shaking_g > _STILL_G else phone.still_s + 1
    phone.still_after_impact_s = 0 if is_moving else phone.still_after_impact_s + 1
    phone.moving_s = phone.moving_s + 1 if is_moving else 0
    phone.effort_g += 0.15 * (shaking_g - phone.effort_g)
    at, impact_g = find_impact(window.samples)
    if at:
        phone.impact_s = row.time_s
        phone.still_after_impact_s = 0
        phone.moving_s = 0
        message.motion_events.add(time_s=row.time_s, kind="impact", impact_g=impact_g)
    elif phone.moving_s >= _CARRIED_S:
        phone.impact_s = None
        phone.carried_s = row.time_s
        # Only a phone that is carried tells of effort. One at rest may lie beside a hard worker.
        row.exertion = row.exertion or exertion_of(phone.effort_g)
        row.activity = "active"
