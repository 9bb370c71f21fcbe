"""One device channel on its way to the grid."""

from functools import lru_cache
from math import ceil
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.stage.channels import AXES
from buddyline.v1.signals_pb2 import Signal, Signals

from . import quality, resample
from .grids import design

JITTER_S = 0.05
"""Frames that meet within this are one run of samples, and their clock error is spread out."""
MAX_STRETCH = 0.02
_SAME_TIME_S = 3e-6


class ChannelState(msgspec.Struct, array_like=True):
    """Filter state, and the grid points from the stage's position on that are not yet sent."""

    device_id: str
    kind: int
    site: str
    name: str
    device_rate_hz: float
    memory: NDArray[np.float64]
    history: NDArray[np.float64]
    grid: NDArray[np.float32]
    marks: NDArray[np.uint8]
    next_s: float | None = None
    """When the next sample is expected."""

    @classmethod
    def new(cls, device_id: str, kind: int, site: str, name: str, rate_hz: float) -> "ChannelState":
        axes = AXES.get(kind, 1)
        memory = resample.new_memory(axes, len(design(kind, rate_hz).sections))
        grid = np.empty((0, axes), np.float32)
        marks = np.empty(0, np.uint8)
        return cls(device_id, kind, site, name, rate_hz, memory, quality.new_history(), grid, marks)

    def feed(self, values: NDArray[np.float32], start_s: float, rate_hz: float, at_s: int) -> float:
        """Add samples, given that the grid starts at `at_s`. Returns the time that they reach."""
        plan = design(self.kind, self.device_rate_hz)
        step_s = 1 / rate_hz
        if self.next_s is None or abs(start_s - self.next_s) > max(JITTER_S, step_s / 2):
            resample.interrupt(self.memory)
        else:
            error_s = start_s - self.next_s
            start_s = self.next_s
            if abs(error_s) > _SAME_TIME_S:
                most_s = MAX_STRETCH * step_s
                step_s += min(max(error_s / 4 / len(values), -most_s), most_s)
        self.next_s = start_s + len(values) * step_s
        self._reserve(ceil(self.next_s - at_s - 1e-6) * plan.rate_hz)
        resample.feed(
            self.memory, plan.sections, plan.feeding, values, start_s - at_s, step_s,
            self.grid, self.marks,
        )  # fmt: skip
        return self.next_s

    def drain(self, seconds: int, message: Signals) -> Signal | None:
        """Move the first seconds of the grid into `message`, unless they hold no sample."""
        plan = design(self.kind, self.device_rate_hz)
        count = seconds * plan.rate_hz
        self._reserve(count)
        verdicts = np.empty(seconds, np.uint8)
        clipped = quality.judge(self.history, plan.judging, self.grid, self.marks, verdicts)
        signal = None
        if clipped >= 0:
            signal = message.signals.add()
            signal.MergeFromString(
                _description(self.kind, self.site, self.name, plan.rate_hz, plan.delay_s)
            )
            signal.samples = self.grid[:count].tobytes()
            signal.quality = verdicts.tobytes()
            if clipped:
                signal.clipped = (self.marks[:count] & resample.CLIPPED).tobytes()
        if self.next_s is not None and self.next_s > message.start_s + seconds + 1e-6:
            quality.shift(self.grid, self.marks, count)
        elif seconds > 2:
            # All of a long buffer has been sent. Free it, or it would swell every snapshot.
            self.grid = self.grid[:0].copy()
            self.marks = self.marks[:0].copy()
        else:
            quality.shift(self.grid, self.marks, len(self.grid))
        return signal

    def _reserve(self, count: int) -> None:
        if count > len(self.grid):
            grid = np.full((count, self.grid.shape[1]), np.nan, np.float32)
            marks = np.zeros(count, np.uint8)
            grid[: len(self.grid)] = self.grid
            marks[: len(self.marks)] = self.marks
            self.grid = grid
            self.marks = marks


@lru_cache(maxsize=256)
def _description(kind: Any, site: str, name: str, rate_hz: int, delay_s: float) -> bytes:
    """A signal without its samples. Parsing this is quicker than setting each field."""
    signal = Signal(
        kind=kind, site=site, name=name, rate_hz=rate_hz, axes=AXES.get(kind, 1), delay_s=delay_s
    )
    return signal.SerializeToString()
