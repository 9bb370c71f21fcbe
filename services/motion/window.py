"""The last few seconds of one sensor, which is all that any method here looks at."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

Floats = NDArray[np.float32]

INPUT_HZ = 50
RATE_HZ = 25
"""Halving the rate makes sensors of 20 and of 200 Hz look alike."""
WINDOW_S = 8
LENGTH = WINDOW_S * RATE_HZ
LOOK_AHEAD_S = 2
NOW = LENGTH - LOOK_AHEAD_S * RATE_HZ
"""The second being described is `samples[NOW - RATE_HZ : NOW]`."""
_NEAR = (1 << 2 * LOOK_AHEAD_S + 1) - 1
_LEVEL = 12
"""A gap that held the last sample of a jump would look like a fall, so it holds a mean."""


class Window(msgspec.Struct, array_like=True):
    """Samples at `RATE_HZ`, oldest first. A gap is filled with the level before it."""

    samples: Floats
    seen: int = 0
    """A bit for each second that had signal; the lowest is the newest."""
    holed: int = 0
    """The same for each second that lacked any sample."""

    @classmethod
    def empty(cls, axes: int) -> "Window":
        """A window that has seen nothing."""
        return cls(np.zeros((LENGTH, axes), np.float32))

    def push(self, second: Floats, dead_below: float = 0.0) -> None:
        """Add one second at `INPUT_HZ`, shaped (samples, axes), with NaN where it is missing.

        A sample whose values all lie within `dead_below` of zero is missing too.
        """
        found = _push(self.samples, second, self.seen == 0, dead_below)
        self.seen = (self.seen << 1 | (2 * found > RATE_HZ)) & ((1 << WINDOW_S) - 1)
        self.holed = (self.holed << 1 | (found < RATE_HZ - 1)) & ((1 << WINDOW_S) - 1)

    @property
    def present(self) -> bool:
        """Whether the second being described had signal."""
        return bool(self.seen >> LOOK_AHEAD_S & 1)

    @property
    def is_broken(self) -> bool:
        """Whether there is a gap within `LOOK_AHEAD_S` of that second."""
        return self.seen & _NEAR != _NEAR

    @property
    def may_hide_a_fall(self) -> bool:
        """The same for a gap of any length, as an impact lasts a tenth of a second."""
        return self.is_broken or bool(self.holed & _NEAR)


@jit("int64(float32[:, ::1], float32[:, ::1], boolean, float64)")
def _push(samples: Floats, second: Floats, is_first: bool, dead_below: float) -> int:
    axes = samples.shape[1]
    first = LENGTH - RATE_HZ
    for i in range(first):
        for k in range(axes):
            samples[i, k] = samples[i + RATE_HZ, k]
    found = 0
    for i in range(RATE_HZ):
        size = 0.0
        for k in range(axes):
            samples[first + i, k] = (second[2 * i, k] + second[2 * i + 1, k]) / 2
            size += abs(samples[first + i, k])
        usable = dead_below <= size < 1e5
        found += usable
        for k in range(axes):
            if not usable:
                samples[first + i, k] = samples[first + i - _LEVEL : first + i, k].mean()
            elif is_first and found == 1:
                samples[first - _LEVEL : first + i, k] = samples[first + i, k]
    if is_first:  # The unknown past looks like rest in the first posture seen.
        for k in range(axes):
            samples[:first, k] = samples[first:, k].mean()
    return found
