"""Where a wearer has been in this watch, so that each alert and status can say where to go."""

from bisect import bisect_right
from math import inf
from operator import attrgetter

import msgspec

from buddyline.stage.channels import channel_values
from buddyline.stage.positions import Fix, fixes_in, is_news
from buddyline.v1.frames_pb2 import Channel, StampedFrame
from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Alert, Status

from .book import Moment

RECENT_S = 10.0
MOST_RECENT = 4000
"""The frames of a fast replay can be far ahead of its results. Past this, their fixes thin out."""
TRAIL_STEP_S = 30.0
TRAIL_STEP_DEG = 5e-5
"""About 5 m. Somebody who stands still keeps the trail by which they came."""
TRAIL_FIXES = 30
LIVE_AHEAD_S = 2.0
"""A phone may get its fix just after the press of its SOS."""

_TIME = attrgetter("time_s")


class Whereabouts(msgspec.Struct, array_like=True):
    """Times are seconds of the watch."""

    watch_id: str
    recent: list[Fix] = []
    """Every second's fix that an alert may yet need, oldest first."""
    trail: list[Fix] = []
    """A few from before those."""

    def hear(self, stamped: StampedFrame, channel: Channel) -> None:
        """Take a position channel of a frame of this watch."""
        header = stamped.header
        start_s = (stamped.start_us + channel.offset_us - header.watch.start_us) / 1e6
        for fix in fixes_in(channel_values(channel), start_s, channel.rate_hz, channel.accuracy_m):
            index = bisect_right(self.recent, fix.time_s, key=_TIME)
            if not index or is_news(fix, self.recent[index - 1]):
                self.recent.insert(index, fix)
        if self.recent and not (header.watch.recording or header.backfill):
            self.pass_by(self.recent[-1].time_s)
        if len(self.recent) > MOST_RECENT:
            del self.recent[1:-1:2]

    def pass_by(self, time_s: float) -> None:
        """Say that alerts have been judged up to here."""
        passed = bisect_right(self.recent, time_s - RECENT_S, key=_TIME) - 1
        if passed > 0:
            for fix in self.recent[:passed]:
                if not self.trail or _is_a_step(fix, self.trail[-1]):
                    self.trail.append(fix)
            del self.recent[:passed]
            del self.trail[:-TRAIL_FIXES]

    def ends_by(self, time_s: float) -> bool:
        return not self.recent or self.recent[-1].time_s <= time_s

    def at(self, time_s: float) -> Fix | None:
        """The last fix by then."""
        for fixes in (self.recent, self.trail):
            if index := bisect_right(fixes, time_s, key=_TIME):
                return fixes[index - 1]
        return None


def locate_alert(
    known: Whereabouts | None, alert: Alert, header: Header, *, is_on_watch: bool
) -> None:
    """Say where the person was at this change. Without a newer fix, the alert keeps its own."""
    watch = header.watch
    if is_on_watch:
        alert.place = watch.place
    if known and known.watch_id == watch.id:
        ahead_s = 0.0 if watch.recording else LIVE_AHEAD_S
        if alert.late_s and not header.backfill:  # Help must go to where they are now.
            ahead_s = inf
        if fix := known.at(alert.time_s + ahead_s):
            at = Moment(header, alert.time_s, alert.changed_us)
            if watch.recording or _taken_us(fix, at) >= alert.position_us - 1000:
                _write(fix, alert, at)
    if alert.HasField("position_us"):
        alert.position_age_s = max(0.0, (alert.changed_us - alert.position_us) / 1e6)


def locate_status(known: Whereabouts | None, status: Status, at: Moment) -> None:
    """Say where the person is, and how they came there."""
    status.place = at.header.watch.place
    if known and known.recent:
        _write(known.recent[-1], status, at)
        status.position_age_s = max(0.0, at.time_s - known.recent[-1].time_s)
        status.trail_deg.extend(value for fix in known.trail for value in fix[1:3])


def recover_whereabouts(status: Status) -> Whereabouts | None:
    """The last position, which is all that is known of somebody who has gone silent."""
    if not status.HasField("position_us"):
        return None
    watch = status.header.watch
    time_s = (status.position_us - watch.start_us) / 1e6
    fix = Fix(time_s, status.latitude_deg, status.longitude_deg, status.accuracy_m or None)
    return Whereabouts(watch.id, [fix])


def _write(fix: Fix, message: Alert | Status, at: Moment) -> None:
    message.latitude_deg = fix.latitude_deg
    message.longitude_deg = fix.longitude_deg
    message.position_us = _taken_us(fix, at)
    if fix.accuracy_m is None:
        message.ClearField("accuracy_m")
    else:
        message.accuracy_m = fix.accuracy_m


def _taken_us(fix: Fix, at: Moment) -> int:
    """Counted back from the moment, because a recording's seconds are not the wall clock's."""
    return at.time_us - round((at.time_s - fix.time_s) * 1e6)


def _is_a_step(fix: Fix, last: Fix) -> bool:
    north_deg = abs(fix.latitude_deg - last.latitude_deg)
    east_deg = abs(fix.longitude_deg - last.longitude_deg)
    return fix.time_s - last.time_s >= TRAIL_STEP_S and max(north_deg, east_deg) >= TRAIL_STEP_DEG
