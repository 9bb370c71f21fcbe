"""Decides how far a segment's seconds may be sent, when its devices keep different paces.

All devices share one line of seconds, so that a stage sees them side by side. The line follows the
promptest. A device whose frames are long, or steadily late, is not waited for and not left out:
its samples are put on the line `behind_s` later, whole and in order.
"""

from collections.abc import Iterator
from math import ceil, floor, inf

import msgspec

from buddyline.stage.channels import HEART_KINDS, LONGEST_AWAITED_HEART_S, kind_name
from buddyline.v1 import frames_pb2 as pb

PATIENCE_US = 3_000_000
"""How long the others wait for a frame that is due."""
LONGEST_AWAITED_S = 3.0
"""Frames up to this long are waited for, which keeps the devices in step."""
FORGOTTEN_AFTER_S = 120.0
"""A device that trails by this much is gone."""
LATE_AGAIN_US = (2_000_000, 65_000_000)
"""Frames that come too late twice, this far apart, do so by habit. Once is a link that stalled."""
SPARE_FOR_S = 65.0
"""A device that has been further behind than it needed for this long is brought forward."""
_LEADING_KINDS = {
    "cardiac": HEART_KINDS,
    "motion": (pb.KIND_ACCELERATION, pb.KIND_JOINT_ANGLE),
    "respiration": (pb.KIND_BREATHING, pb.KIND_REGULATOR_PRESSURE, *HEART_KINDS),
    **{kind_name(kind): (kind,) for kind in HEART_KINDS},
}
"""What each stream rests on, best first. Heart sensors are also named, as they are compared."""


class Pace(msgspec.Struct, array_like=True):
    """One device. Its times are the watch's own seconds."""

    reach_s: float
    """The end of its newest frame."""
    frame_s: float
    kinds: set[int] = set()
    behind_s: int = 0
    owed_since_us: int = 0
    """Since when the others have been waiting for it."""
    late_us: int = 0
    """When its frames last began to come too late."""
    spare_s: float = inf
    """The least time by which its frames have come early, since `spare_since_s`."""
    spare_since_s: float = 0.0
    skips_until_s: float = -inf
    """To bring it forward, its frames up to here are left to backfill."""

    @property
    def end_s(self) -> float:
        """How far its samples reach on the shared line."""
        return self.reach_s + self.behind_s

    @property
    def has_heart(self) -> bool:
        return not self.kinds.isdisjoint(HEART_KINDS)

    @property
    def due_s(self) -> float:
        """When the line needs its next frame, and can expect it."""
        return max(self.reach_s + self.frame_s, self.end_s)

    def make_room(self, start_s: float, duration_s: float, position_s: int, now_us: int) -> bool:
        """Set `behind_s` for its next frame. False if that frame is left to backfill."""
        if start_s < self.skips_until_s:
            return False
        early_s = start_s + self.behind_s - position_s
        if early_s + duration_s > 0 and early_s > -1:
            return self._shed(start_s, duration_s, early_s)
        since_us = now_us - self.late_us
        is_habit = LATE_AGAIN_US[0] <= since_us <= LATE_AGAIN_US[1]
        is_newest = start_s + duration_s + max(duration_s, self.behind_s) > position_s
        is_merely_long = duration_s > LONGEST_AWAITED_S and is_newest
        if since_us >= LATE_AGAIN_US[0]:
            self.late_us = now_us
        self.spare_s = inf
        self.spare_since_s = start_s
        if is_habit or is_merely_long:
            self.behind_s += ceil(-early_s - 1e-4)
        return is_habit or is_merely_long

    def _shed(self, start_s: float, duration_s: float, early_s: float) -> bool:
        if not self.behind_s:
            return True
        self.spare_s = min(self.spare_s, early_s)
        if start_s - self.spare_since_s < SPARE_FOR_S:
            return True
        spare_s = min(floor(self.spare_s + 1), self.behind_s)
        self.spare_s = inf
        self.spare_since_s = start_s
        if spare_s < max(duration_s, LONGEST_AWAITED_S):
            return True
        self.behind_s -= spare_s
        self.skips_until_s = start_s + spare_s + 1  # The extra second keeps the two ends apart.
        return False


class Pacing(msgspec.Struct, array_like=True):
    """The devices of one segment."""

    devices: dict[str, Pace] = {}

    @property
    def front_s(self) -> float:
        """The newest moment that any device has told of."""
        return max(pace.reach_s for pace in self.devices.values())

    @property
    def end_s(self) -> float:
        """How far any samples reach on the shared line."""
        return max(pace.end_s for pace in self.devices.values())

    @property
    def can_go_on(self) -> bool:
        """False for a lone device that is in step, whose samples are sent as they come."""
        return len(self.devices) > 1 or any(pace.behind_s for pace in self.devices.values())

    def admit(
        self, stamped: pb.StampedFrame, start_s: float, duration_s: float, position_s: int
    ) -> Pace | None:
        """Find a frame its place on the line. `None` leaves it to backfill.

        The pace's `reach_s` is then for the caller to move, as it feeds the frame.
        """
        kinds: set[int] = {channel.kind for channel in stamped.frame.channels[:]}
        name = self._name(stamped.device_id, kinds, start_s + duration_s / 2)
        if (pace := self.devices.get(name)) is None:
            pace = self.devices[name] = Pace(start_s, duration_s)
        if not self.can_go_on and (start_s + duration_s > position_s or not duration_s):
            has_room = True
        elif start_s + duration_s / 2 < pace.reach_s:  # A later frame has overtaken it.
            return None
        else:
            if stamped.clock_fault:  # Its times leap ahead, and its samples go on unbroken.
                pace.behind_s -= min(pace.behind_s, max(0, floor(start_s - pace.reach_s)))
            has_room = pace.make_room(start_s, duration_s, position_s, stamped.header.received_us)
        pace.frame_s = duration_s
        pace.kinds |= kinds
        if not has_room:  # The others wait for its next frame, or it would be late for ever.
            pace.reach_s = start_s + duration_s
        return pace if has_room else None

    def _name(self, device_id: str, kinds: set[int], middle_s: float) -> str:
        """A device that sends its sensors in frames of their own has a pace for each."""
        pace = self.devices.get(device_id)
        if pace is None or not kinds or not kinds.isdisjoint(pace.kinds):
            return device_id
        name = f"{device_id}/{min(kinds)}"
        return name if name in self.devices or middle_s < pace.reach_s else device_id

    def horizon_s(self, now_us: int) -> int:
        """The last second that waits for nobody."""
        if len(self.devices) == 1:
            return floor(self.front_s + 1e-4)
        front_s = self.front_s
        self.devices = {
            name: pace
            for name, pace in self.devices.items()
            if pace.end_s > front_s - FORGOTTEN_AFTER_S
        }
        present = [p for p in self.devices.values() if not _is_overdue(p, front_s, now_us)]
        return _go_on(front_s, present, min(pace.frame_s for pace in present))

    def horizon_in_silence_s(self, silent_s: float) -> int:
        """While no frame comes, the line goes on at the wall clock's pace as far as it can."""
        now_s = self.front_s + silent_s
        paces = self.devices.values()
        if present := [pace for pace in paces if pace.due_s + PATIENCE_US / 1e6 >= now_s]:
            # A heart sensor that has stopped must show as a gap, even if that puts others behind.
            urgent = [pace for pace in paces if pace in present or pace.has_heart]
            return _go_on(now_s, present, min(pace.frame_s for pace in urgent))
        # After a stall that they share, devices that were in step should go on in step.
        least_s = min(pace.end_s for pace in paces)
        is_in_step = self.end_s - least_s <= LONGEST_AWAITED_S
        is_in_step = is_in_step and not any(pace.behind_s for pace in paces)
        return floor(min(now_s, least_s if is_in_step else self.end_s) + 1e-4)

    def last_horizons_s(self) -> Iterator[int]:
        """For a segment's end: each second at which a device's samples run out before others'.

        That device is then put behind by the rest, as nothing of it is missing.
        """
        end_s = self.end_s
        front_s = self.front_s
        for pace in sorted(self.devices.values(), key=lambda pace: pace.end_s):
            if pace.end_s < end_s - LONGEST_AWAITED_S and pace.due_s + LONGEST_AWAITED_S >= front_s:
                yield floor(pace.end_s + 1e-4)
                pace.behind_s = floor(end_s - pace.reach_s)

    def behind_by_stream(self) -> dict[str, int]:
        """How far each stream that rests on a trailing device is behind."""
        if not any(pace.behind_s for pace in self.devices.values()):
            return {}
        found = {}
        for stream, kinds in _LEADING_KINDS.items():
            for kind in kinds:
                if having := [pace for pace in self.devices.values() if kind in pace.kinds]:
                    found[stream] = max(having, key=lambda pace: pace.end_s).behind_s
                    break
        return {stream: behind_s for stream, behind_s in found.items() if behind_s}


def _go_on(now_s: float, present: list[Pace], promptest_s: float) -> int:
    """The last second that all have covered, or that a device with long frames is put behind."""
    needs = [(pace, _needed_behind_s(pace, promptest_s)) for pace in present]
    horizon_s = min(now_s, *(p.reach_s + max(p.behind_s, needed_s) for p, needed_s in needs))
    through_s = floor(horizon_s + 1e-4)
    for pace in present:  # Its next frame then begins where the line is.
        pace.behind_s = max(pace.behind_s, ceil(through_s - pace.reach_s - 1e-3))
    return through_s


def _needed_behind_s(pace: Pace, promptest_s: float) -> int:
    """How far behind it must be, so that the promptest device never waits for its long frames."""
    if round(pace.frame_s) <= (LONGEST_AWAITED_HEART_S if pace.has_heart else LONGEST_AWAITED_S):
        return 0
    return ceil(pace.frame_s - promptest_s - 1e-4)


def _is_overdue(pace: Pace, front_s: float, now_us: int) -> bool:
    """Patience runs by arrival, so that after a shared outage each device has time to catch up."""
    if pace.due_s >= front_s:
        pace.owed_since_us = 0
        return False
    pace.owed_since_us = pace.owed_since_us or now_us
    return now_us - pace.owed_since_us >= PATIENCE_US
