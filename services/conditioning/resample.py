"""Filters a channel and puts it on its grid, one sample at a time and never looking ahead.

The input sample at time t yields the grid points from t up to the next input sample. Interpolated
kinds get there by running two input samples late, which `Signal.delay_s` reports.
"""

from math import ceil, isfinite, sqrt

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

CLIPPED = 1
CONSTANT = 2
"""Marks on a grid point."""

# What is remembered for each axis. The filters' own state follows.
_LIVE, _BASE, _LAST, _MISSING_S, _STUCK_S, _AT_RAIL, _MEAN, _HIGH, _LOW, _STEP, _RECENT = range(11)
_FILTER = _RECENT + 4
_RESTART_AFTER_S = 0.25
_ENVELOPE_S = 30.0
_LOWEST_RANGE_G = 1.9


def new_memory(axes: int, sections: int) -> NDArray[np.float64]:
    """The memory of a channel that has seen nothing."""
    return np.zeros((axes, _FILTER + 2 * sections))


def interrupt(memory: NDArray[np.float64]) -> None:
    """Make the filters start afresh, after a gap."""
    memory[:, _LIVE] = 0.0


@jit()
def _watch_rails(memory: NDArray[np.float64], axis: int, value: float, step_s: float) -> None:
    """Time how long the value has stood still, and judge whether it stands at a rail.

    Devices do not state their range. A rail is a value at the edge of the recent envelope that
    lies far from the mean. The envelope rests while the value does, so a verdict lasts.
    """
    change = abs(value - memory[axis, _LAST])
    if change == 0.0:
        memory[axis, _STUCK_S] += step_s
        return
    if memory[axis, _STEP] == 0.0 or change < memory[axis, _STEP]:
        memory[axis, _STEP] = change
    mean = memory[axis, _MEAN]
    high = memory[axis, _HIGH]
    low = memory[axis, _LOW]
    distance = abs(value - mean)
    side = high - mean if value > mean else mean - low
    far = max(0.8 * side, 0.4 * (high - low), 8 * memory[axis, _STEP])
    memory[axis, _AT_RAIL] = distance >= far
    memory[axis, _STUCK_S] = 0.0
    fade = min(step_s / _ENVELOPE_S, 0.1)
    memory[axis, _MEAN] = mean + 10 * fade * (value - mean)
    memory[axis, _HIGH] = max(value, high - fade * (high - mean))
    memory[axis, _LOW] = min(value, low - fade * (low - mean))


@jit()
def _start(memory: NDArray[np.float64], axis: int, value: float) -> None:
    """Put the filters in the steady state of a signal that has always had this value."""
    memory[axis, _LIVE] = 1.0
    memory[axis, _BASE] = value
    memory[axis, _RECENT:_FILTER] = value
    memory[axis, _FILTER:] = 0.0
    if memory[axis, _STEP] == 0.0:
        memory[axis, _MEAN] = memory[axis, _HIGH] = memory[axis, _LOW] = memory[axis, _LAST] = value


@jit()
def _filter(
    memory: NDArray[np.float64], axis: int, sections: NDArray[np.float64], value: float
) -> None:
    value -= memory[axis, _BASE]
    for section in range(len(sections)):
        at = _FILTER + 2 * section
        out = sections[section, 0] * value + memory[axis, at]
        memory[axis, at] = (
            sections[section, 1] * value - sections[section, 3] * out + memory[axis, at + 1]
        )
        memory[axis, at + 1] = sections[section, 2] * value - sections[section, 4] * out
        value = out
    for index in range(_RECENT, _FILTER - 1):
        memory[axis, index] = memory[axis, index + 1]
    memory[axis, _FILTER - 1] = value + memory[axis, _BASE]


@jit()
def _between(memory: NDArray[np.float64], axis: int, share: float) -> float:
    """Catmull-Rom interpolation between the middle two of the last four samples."""
    a = memory[axis, _RECENT]
    b = memory[axis, _RECENT + 1]
    c = memory[axis, _RECENT + 2]
    d = memory[axis, _RECENT + 3]
    curve = 2 * a - 5 * b + 4 * c - d + share * (3 * (b - c) + d - a)
    return float(b + 0.5 * share * (c - a + share * curve))


@jit("void(f8[:,::1], f8[:,::1], f8[::1], f4[:,::1], f8, f8, f4[:,::1], u1[::1])")
def feed(
    memory: NDArray[np.float64],
    sections: NDArray[np.float64],
    parameters: NDArray[np.float64],
    samples: NDArray[np.float32],
    start_s: float,
    step_s: float,
    grid: NDArray[np.float32],
    marks: NDArray[np.uint8],
) -> None:
    """Write `samples`, the first of which lies `start_s` after the start of `grid`, onto it."""
    rate_hz, smooth, flat_s, rail_s, is_acceleration = parameters
    axes = samples.shape[1]
    point = ceil(start_s * rate_hz - 1e-3)
    for index in range(len(samples)):
        missing = False
        clipped = False
        constant = True
        power = 0.0
        for axis in range(axes):
            value = float(samples[index, axis])
            if isfinite(value):
                if not memory[axis, _LIVE] or memory[axis, _MISSING_S] > _RESTART_AFTER_S:
                    _start(memory, axis, value)
                _watch_rails(memory, axis, value, step_s)
                memory[axis, _LAST] = value
                memory[axis, _MISSING_S] = 0.0
            else:
                missing = True
                value = memory[axis, _LAST]
                memory[axis, _MISSING_S] += step_s
            _filter(memory, axis, sections, value)
            at_rail = (
                abs(value) >= _LOWEST_RANGE_G if is_acceleration else memory[axis, _AT_RAIL] > 0
            )
            clipped |= at_rail and memory[axis, _STUCK_S] >= rail_s - 1e-6
            constant &= memory[axis, _STUCK_S] >= flat_s - 1e-6
            power += value * value
        if is_acceleration and 0.8 < sqrt(power) < 1.2:
            constant = False  # A coarse sensor at rest repeats one value for minutes.
        time_s = start_s + index * step_s
        stop = min(ceil((time_s + step_s) * rate_hz - 1e-3), len(grid))
        while point < stop:
            if point >= 0 and not missing:
                share = max(0.0, (point / rate_hz - time_s) / step_s)
                for axis in range(axes):
                    latest = memory[axis, _FILTER - 1]
                    grid[point, axis] = _between(memory, axis, share) if smooth else latest
                marks[point] = CLIPPED * clipped + CONSTANT * constant
            point += 1
