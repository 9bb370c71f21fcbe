"""Judges each second of a channel on its grid."""

from math import inf, isnan, sqrt

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.v1 import signals_pb2 as pb

from .resample import CLIPPED, CONSTANT

GAP = int(pb.QUALITY_GAP)
GOOD = int(pb.QUALITY_GOOD)
FLAT = int(pb.QUALITY_FLAT)
LEAD_OFF = int(pb.QUALITY_LEAD_OFF)
SATURATED = int(pb.QUALITY_SATURATED)
NOISY = int(pb.QUALITY_NOISY)

_SWING, _LEVEL, _WAS_AT_RAIL = range(3)
_LOWEST_RAIL_MV = 1.0


def new_history() -> NDArray[np.float64]:
    """The usual swing and level of good seconds, before there has been one."""
    return np.zeros(3)


@jit()
def _judge_second(
    history: NDArray[np.float64],
    parameters: NDArray[np.float64],
    values: NDArray[np.float32],
    marks: NDArray[np.uint8],
) -> int:
    _, lowest, highest, off_below, rests_at_rail, roughness, is_ecg = parameters
    count = 0
    clipped = 0
    constant = 0
    total = 0.0
    squares = 0.0
    changes = 0.0
    top = -inf
    bottom = inf
    first = 0.0
    last = 0.0
    for index in range(len(values)):
        value = float(values[index, 0])
        if isnan(value):
            continue
        if count == 0:
            first = last = value
        count += 1
        clipped += marks[index] & CLIPPED != 0
        constant += marks[index] & CONSTANT != 0
        total += value - first
        squares += (value - first) ** 2
        changes += (value - last) ** 2
        top = max(top, value)
        bottom = min(bottom, value)
        last = value
    if 2 * count < len(values):
        return GAP
    level = first + total / count
    power = squares / count - (total / count) ** 2
    swing = top - bottom
    usual_swing = history[_SWING]
    # An amplifier at its rail may still add a little noise, so that no two samples are equal.
    parked = (
        is_ecg
        and swing < 0.1 * usual_swing
        and abs(level - history[_LEVEL]) > 1.5 * usual_swing
        and abs(level) > _LOWEST_RAIL_MV
    )
    was_at_rail = history[_WAS_AT_RAIL]
    history[_WAS_AT_RAIL] = parked or clipped >= 0.5 * count
    if level < off_below or (rests_at_rail and was_at_rail and (parked or clipped == count)):
        return LEAD_OFF
    if parked or clipped >= 0.2 * count:
        return SATURATED
    if constant >= 0.45 * count:
        return FLAT
    if not lowest <= level <= highest:
        return NOISY
    # Faint hiss where a signal used to be is a quiet body, not a noisy sensor.
    if changes / count > roughness * power and sqrt(changes / count) > 0.1 * usual_swing:
        return NOISY
    if swing > 0.2 * usual_swing:
        weight = 0.1 if usual_swing > 0 else 1.0
        history[_SWING] += weight * (min(swing, 3 * usual_swing or swing) - usual_swing)
        history[_LEVEL] += weight * (level - history[_LEVEL])
    else:
        history[_SWING] *= 0.999
    return GOOD


@jit("i8(f8[::1], f8[::1], f4[:,::1], u1[::1], u1[::1])")
def judge(
    history: NDArray[np.float64],
    parameters: NDArray[np.float64],
    grid: NDArray[np.float32],
    marks: NDArray[np.uint8],
    quality: NDArray[np.uint8],
) -> int:
    """Fill `quality` for the first seconds of `grid`.

    Returns -1 if they hold no sample at all, and otherwise how many samples are clipped.
    """
    rate_hz = int(parameters[0])
    for second in range(len(quality)):
        start = second * rate_hz
        stop = (second + 1) * rate_hz
        quality[second] = _judge_second(history, parameters, grid[start:stop], marks[start:stop])
    clipped = 0
    empty = True
    for index in range(len(quality) * rate_hz):
        empty &= isnan(grid[index, 0])
        clipped += marks[index] & CLIPPED
    return -1 if empty else clipped


@jit("void(f4[:,::1], u1[::1], i8)")
def shift(grid: NDArray[np.float32], marks: NDArray[np.uint8], count: int) -> None:
    """Drop the first `count` points, leaving gaps at the end."""
    for index in range(len(grid)):
        kept = index + count < len(grid)
        marks[index] = marks[index + count] if kept else 0
        for axis in range(grid.shape[1]):
            grid[index, axis] = grid[index + count, axis] if kept else np.nan
