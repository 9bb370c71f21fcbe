"""Tells a device's starts apart, also when it gives each of them the same `boot_id`."""

import hashlib
from collections.abc import Callable
from functools import partial

from buddyline.v1.frames_pb2 import Frame

from .clock import JUMP_US, STEADY_FOR_US, WRONG_US, Clock

EARLY_FRAMES = 16
"""So many of a start's first frames are remembered, to tell a resend from a new start."""
REMEMBERED_STARTS = 8
"""A device that numbers no frame seems to start at each, so this must be bounded."""
_UNKNOWN = -1
"""The fingerprint of a start that was noticed without its first frame."""

SyncByName = Callable[..., dict[int, int] | None]
"""`Directory.sync_anchors` for one device."""


class Boots:
    """The starts that share one `boot_id`. Each after the first is given an id of its own.

    Without that, all that follows would take a new start's frames for repeats of the old one's.
    `sync` keeps the starts, and each one's clock anchors, where every gateway finds them.
    """

    def __init__(self, boot_id: int, sync: SyncByName) -> None:
        self._boot_id = boot_id
        self._sync = sync
        self._starts: dict[int, int] = {}
        """The fingerprint of each start's first frame, by the start's number."""
        self._clocks: dict[int, Clock] = {}
        self._number = 0
        self._id = boot_id
        self._early: dict[int, int] = {}
        """The fingerprints of the current start's early frames, by sequence number."""
        self._newest: tuple[int, int] | None = None
        """The highest sequence number of the current start, and that frame's time in UTC."""
        self._old_since: tuple[int, int] | None = None
        """Since when only old sequence numbers have come, and with which steady lag."""

    def place(
        self, frame: Frame, duration_us: int, finished_us: int, offset_before_us: int = 0
    ) -> tuple[int, int, str]:
        """The id of the frame's start, and what `Clock.place` says of the frame."""
        sequence = frame.sequence
        is_next = self._newest is not None and sequence == self._newest[0] + 1
        if is_next and sequence >= EARLY_FRAMES and not frame.from_earlier_boot:
            number = self._number
            self._old_since = None
        else:
            number = self._start_of(frame, finished_us - duration_us)
        start_us, fault = self._clock(number).place(
            sequence,
            frame.device_time_us,
            duration_us,
            finished_us,
            running=number == self._number and not frame.from_earlier_boot,
            offset_before_us=offset_before_us,
        )
        if number != self._number:
            return self._id_of(number), start_us, fault
        if self._newest is None or sequence > self._newest[0]:
            self._newest = sequence, start_us
        return self._id, start_us, fault

    def _start_of(self, frame: Frame, began_us: int) -> int:
        sequence = frame.sequence
        if self._newest is None or sequence > self._newest[0] + 1:
            self._exchange({})  # Another gateway may have seen it start again.
        if frame.from_earlier_boot and not self._starts:  # What comes unmarked is of a later start.
            self._exchange({0: _UNKNOWN, 1: _UNKNOWN})
        if frame.from_earlier_boot or self._predates_this_start(frame):
            return max(self._number - 1, 0)
        fingerprint = _fingerprint(frame) if sequence < EARLY_FRAMES else _UNKNOWN
        known = self._early.get(sequence, _UNKNOWN)
        if sequence == 0:
            if not self._starts:
                self._exchange({0: fingerprint})
            for number, first in sorted(self._starts.items(), reverse=True):
                if first == fingerprint:
                    return number
            known = self._starts[self._number] if known == _UNKNOWN else known
        if known not in (_UNKNOWN, fingerprint) or self._has_restarted(frame, began_us):
            self._exchange({self._number + 1: _UNKNOWN if sequence else fingerprint})
        if sequence < EARLY_FRAMES:
            self._early[sequence] = fingerprint
        return self._number

    def _predates_this_start(self, frame: Frame) -> bool:
        """Whether it is a stored frame that has a higher number, but an earlier time."""
        if not (self._number and self._newest and frame.sequence > self._newest[0] + 1):
            return False
        offset_us = self._clock(self._number).offset_us(frame.sequence)
        return frame.device_time_us + offset_us < self._newest[1]

    def _has_restarted(self, frame: Frame, began_us: int) -> bool:
        """Whether a frame with an old number is a new one, when no fingerprint tells."""
        clock = self._clock(self._number)
        if self._newest is None or frame.sequence > max(self._newest[0], clock.last_anchored):
            self._old_since = None
            return False
        offset_us = clock.offset_us(frame.sequence)
        start_us = frame.device_time_us + offset_us
        if frame.sequence <= self._newest[0] and start_us > self._newest[1] + JUMP_US // 10:
            return True
        # A clock that counts from each start repeats its times too. But stored frames come faster
        # than the wall clock runs, or say how long they have waited.
        lag_us = began_us - start_us
        if abs(offset_us) <= WRONG_US or lag_us <= WRONG_US:
            return False
        if self._old_since is None or abs(lag_us - self._old_since[1]) > JUMP_US:
            self._old_since = began_us, lag_us
        return began_us - self._old_since[0] >= STEADY_FOR_US

    def _exchange(self, proposed: dict[int, int]) -> None:
        old = sorted(self._starts)[:-REMEMBERED_STARTS]
        stored = self._sync(f"{self._boot_id}:starts", proposed, old)
        starts = self._starts | proposed | (stored or {})
        self._starts = {number: starts[number] for number in starts.keys() - old}
        if (number := max(self._starts, default=0)) != self._number:
            self._number = number
            self._id = self._id_of(number)
            self._early = {}
            self._newest = self._old_since = None
            self._clocks = {n: clock for n, clock in self._clocks.items() if n == number - 1}

    def _clock(self, number: int) -> Clock:
        if number not in self._clocks:
            self._clocks[number] = Clock(partial(self._sync, str(self._id_of(number))))
        return self._clocks[number]

    def _id_of(self, number: int) -> int:
        return _digest(f"{self._boot_id}/{number}".encode()) if number else self._boot_id


def _fingerprint(frame: Frame) -> int:
    """Of what a resend leaves as it is."""
    lasting = Frame(
        device_time_us=frame.device_time_us, channels=frame.channels, presses=frame.presses
    )
    return _digest(lasting.SerializeToString())


def _digest(data: bytes) -> int:
    """48 bits, so that readers of JSON keep it exact."""
    return int.from_bytes(hashlib.sha256(data).digest()[:6])
