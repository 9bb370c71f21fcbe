"""Maps one boot of a device's clock to UTC, though it drifts, jumps or was never set."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass

SECOND_US = 1_000_000
OLDEST_TRUSTED_US = 30 * 86400 * SECOND_US
"""A clock that is further behind than this is taken to be wrong, not to carry old data."""
WRONG_US = 3 * SECOND_US
"""A clock that is further ahead than this, or steadily further behind, is wrong."""
NEVER_SET_BEFORE_US = 1_000_000_000 * SECOND_US
JUMP_US = SECOND_US
STEADY_FOR_US = 5 * SECOND_US
"""Frames that keep coming at the wall clock's pace, this late for this long, are live after all."""
DRIFT_WINDOW_US = 30 * SECOND_US
DRIFT_TOLERANCE_US = 250_000
DRIFT_STEP_US = 20_000
"""Small enough for conditioning to spread it over the samples. It follows up to 660 ppm."""

Sync = Callable[[dict[int, int]], dict[int, int] | None]
"""Stores proposed anchors and returns all that are stored, or `None` while the store is down."""


@dataclass(slots=True)
class _Newest:
    sequence: int
    device_end_us: int
    duration_us: int
    lag_us: int


class Clock:
    """Anchors say from which sequence number on UTC is the device's time plus which offset."""

    def __init__(self, sync: Sync) -> None:
        self._sync = sync
        self._offsets_us: dict[int, int] = {}
        self._sequences: list[int] = []
        self._unstored: dict[int, int] = {}
        self._newest: _Newest | None = None
        self._steady: tuple[int, int] | None = None
        """Since when the frames have had which lag."""
        self._window: tuple[int, int] | None = None
        """When the drift window began, and the least lag in it."""
        self._least_before_us = 0

    def place(
        self,
        sequence: int,
        device_us: int,
        duration_us: int,
        finished_us: int,
        *,
        running: bool = True,
        offset_before_us: int = 0,
    ) -> tuple[int, str]:
        """The UTC start of a frame that ended no later than `finished_us`, and any clock fault.

        Once a clock is no longer `running`, the arrival of its frames says nothing about it.
        A clock that is as far off as in the device's last boot, `offset_before_us`, is still wrong.
        """
        newest = self._newest
        if newest is None or sequence > newest.sequence + 1 or self._unstored:
            self._exchange()  # Another gateway may have seen the frames in between.
        device_end_us = device_us + duration_us
        fault = ""
        by_arrival_us = finished_us - device_end_us
        if not self._sequences:
            trusted = -WRONG_US <= by_arrival_us <= OLDEST_TRUSTED_US
            fault = "" if trusted else "unset" if device_us < NEVER_SET_BEFORE_US else "wrong"
            is_as_before = abs(by_arrival_us - offset_before_us) < JUMP_US
            trusted = trusted and not (is_as_before and offset_before_us > WRONG_US)
            self._anchor(0, 0 if trusted else by_arrival_us)
            self._steady = finished_us, by_arrival_us - self.offset_us(sequence)
        if newest is None or sequence > newest.sequence:
            if running and sequence > self._sequences[-1]:
                fault = self._follow(sequence, device_us, by_arrival_us, finished_us) or fault
            lag_us = by_arrival_us - self.offset_us(sequence)
            self._newest = _Newest(sequence, device_end_us, duration_us, lag_us)
        return device_us + self.offset_us(sequence), fault

    def offset_us(self, sequence: int) -> int:
        """From the device's time to UTC, for this frame. 0 before any frame."""
        if not self._sequences:
            return 0
        anchored = self._sequences[max(0, bisect_right(self._sequences, sequence) - 1)]
        return self._offsets_us[anchored]

    @property
    def last_anchored(self) -> int:
        """The highest sequence number that has an anchor."""
        return self._sequences[-1] if self._sequences else 0

    def _follow(self, sequence: int, device_us: int, by_arrival_us: int, now_us: int) -> str:
        """Add an anchor if the newest frame shows that the last one no longer holds."""
        offset_us = self.offset_us(sequence)
        newest = self._newest
        lag_us = by_arrival_us - offset_us
        if newest is None:
            return self._anchor(sequence, by_arrival_us, "jump") if lag_us < -WRONG_US else ""
        missed_us = (sequence - newest.sequence - 1) * newest.duration_us
        pause_us = device_us - newest.device_end_us - missed_us
        # Time cannot run back, and a real pause would have delayed the frame as well.
        if device_us < newest.device_end_us - JUMP_US:
            # A leap in the sequence numbers must not date the frame after its own arrival.
            runs_on = offset_us - pause_us <= by_arrival_us + WRONG_US
            return self._anchor(
                sequence, offset_us - pause_us if runs_on else by_arrival_us, "jump"
            )
        if pause_us > JUMP_US and lag_us < min(newest.lag_us, 0) - JUMP_US:
            runs_on = abs(lag_us + pause_us - newest.lag_us) < WRONG_US
            return self._anchor(
                sequence, offset_us - pause_us if runs_on else by_arrival_us, "jump"
            )
        if self._steady is None or abs(lag_us - self._steady[1]) > JUMP_US:
            self._steady = now_us, lag_us
        elif abs(lag_us) > WRONG_US and now_us - self._steady[0] >= STEADY_FOR_US:
            return self._anchor(sequence, by_arrival_us, "wrong")
        began_us, least_us = self._window or (now_us, lag_us)
        self._window = began_us, min(least_us, lag_us)
        if now_us - began_us >= DRIFT_WINDOW_US:
            self._window = None
            before_us = self._least_before_us
            self._least_before_us = least_us
            # Frames that come in batches have no steady lag, but the last of each batch has.
            if abs(least_us) > WRONG_US and abs(least_us - before_us) < JUMP_US:
                return self._anchor(sequence, offset_us + least_us, "wrong")
            if DRIFT_TOLERANCE_US < abs(least_us) <= WRONG_US:
                self._anchor(
                    sequence, offset_us + (DRIFT_STEP_US if least_us > 0 else -DRIFT_STEP_US)
                )
        return ""

    def _anchor(self, sequence: int, offset_us: int, fault: str = "") -> str:
        self._unstored[sequence] = self._offsets_us[sequence] = offset_us
        self._steady = self._window = None
        self._exchange()
        return fault

    def _exchange(self) -> None:
        if (stored := self._sync(self._unstored)) is not None:
            self._offsets_us |= stored
            self._unstored = {}
        self._sequences = sorted(self._offsets_us)
