"""Puts one device's frames back in order and removes duplicates."""

from bisect import bisect_right, insort

import msgspec

from buddyline.stage.channels import frame_duration_us
from buddyline.stage.streams import BACKFILL_AFTER_US
from buddyline.v1.frames_pb2 import StampedFrame

WAIT_US = 3_000_000
"""How much the frames after a missing one may cover before it is given up."""
RESEND_US = 10_000_000
"""A recording's frame that has not come by then was taken before this state was lost."""
MAX_HELD = 512
MAX_RANGES = 256
REMEMBERED_BOOTS = 4


class Order(msgspec.Struct, array_like=True):
    """The sequence numbers seen in each recent boot, and the frames that wait for a missing one."""

    seen: dict[int, list[list[int]]] = {}
    boot_id: int | None = None
    next_sequence: int = 0
    last_start_us: int = 0
    held: list[StampedFrame] = []

    def is_new(self, boot_id: int, sequence: int) -> bool:
        """Note a frame. False if it was seen before."""
        if boot_id not in self.seen and len(self.seen) >= REMEMBERED_BOOTS:
            del self.seen[next(iter(self.seen))]
        ranges = self.seen.setdefault(boot_id, [])
        if ranges and ranges[-1][1] == sequence - 1:
            ranges[-1][1] = sequence
            return True
        index = bisect_right(ranges, sequence, key=lambda bounds: bounds[0])
        if index and sequence <= ranges[index - 1][1]:
            return False
        if index and ranges[index - 1][1] == sequence - 1:
            index -= 1
            ranges[index][1] = sequence
        else:
            ranges.insert(index, [sequence, sequence])
        if index + 1 < len(ranges) and ranges[index + 1][0] == sequence + 1:
            ranges[index][1] = ranges.pop(index + 1)[1]
        if len(ranges) > MAX_RANGES:
            del ranges[0]
        return True

    def notice_restart(self, stamped: StampedFrame) -> None:
        """An old number on a new time is a restart, which a gateway without Redis can miss."""
        frame = stamped.frame
        is_old = frame.sequence < self.next_sequence and frame.boot_id == self.boot_id
        if is_old and stamped.start_us > self.last_start_us and not frame.HasField("playback"):
            self.seen.pop(frame.boot_id, None)
            self.boot_id = None

    def release(self, stamped: StampedFrame) -> list[StampedFrame]:
        """Take a new frame, and return those that may now be processed, in order."""
        frame = stamped.frame
        ready = []
        if frame.boot_id != self.boot_id:
            if self._is_of_earlier_boot(stamped):
                return [stamped]
            ready = self.held
            self.held = []
            self.boot_id = frame.boot_id
            self.next_sequence = 0 if frame.HasField("playback") else frame.sequence
        if frame.sequence < self.next_sequence:
            return [stamped]
        if frame.sequence == self.next_sequence and not self.held:
            self.next_sequence = self.next_sequence + 1
            self.last_start_us = stamped.start_us
            return [*ready, stamped]
        insort(self.held, stamped, key=lambda held: held.frame.sequence)
        while self.held and self._first_is_due():
            first = self.held.pop(0)
            self.next_sequence = first.frame.sequence + 1
            self.last_start_us = first.start_us
            ready.append(first)
        return ready

    def release_ended(self, silent_s: float) -> list[StampedFrame]:
        """A recording that has come to its end waits no longer for frames that do not come."""
        if not (self.held and self.held[-1].frame.end_of_stream and silent_s * 1e6 > RESEND_US):
            return []
        ready = self.held
        self.held = []
        self.next_sequence = ready[-1].frame.sequence + 1
        return ready

    def _is_of_earlier_boot(self, stamped: StampedFrame) -> bool:
        if self.boot_id not in self.seen:
            return False
        if stamped.frame.HasField("playback"):
            # Times cannot order playbacks: a fast one has dated its frames in the future.
            boots = list(self.seen)
            return boots.index(stamped.frame.boot_id) < boots.index(self.boot_id)
        return stamped.start_us < self.last_start_us

    def _first_is_due(self) -> bool:
        first = self.held[0]
        last = self.held[-1]
        if first.frame.sequence == self.next_sequence or len(self.held) > MAX_HELD:
            return True
        if first.frame.HasField("playback"):
            # A playback resends whatever is lost, so a missing frame is worth a longer wait.
            return last.header.received_us - first.header.received_us > RESEND_US
        is_long_hole = first.start_us - self.last_start_us > BACKFILL_AFTER_US
        return (
            last.start_us + frame_duration_us(last.frame) - first.start_us >= WAIT_US
            or is_long_hole  # Its frames come as backfill, so nothing waits for them.
            or last.frame.end_of_stream
            or any(held.frame.presses for held in self.held)
        )
