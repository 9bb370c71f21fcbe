"""For each channel kind: the grid that it is put on, its filters and its plausible values."""

from dataclasses import dataclass
from functools import lru_cache
from math import inf, pi

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.filter_design import butterworth, notch
from buddyline.v1 import frames_pb2 as pb

MAINS_HZ = (50.0, 60.0)
MAINS_QUALITY = 10.0
MAX_AUX_RATE_HZ = 250
_BUTTERWORTH_ORDER = 4
_BUTTERWORTH_DELAY_RAD = 2.6131259
"""A low-pass of that order delays slow signals by this much of its edge frequency's phase."""


@dataclass(frozen=True)
class Grid:
    """How one kind is conditioned."""

    rate_hz: int
    """0 keeps the device's own rate, rounded."""
    smooth: bool = False
    """Interpolate. Otherwise each sample holds until the next."""
    anti_alias: bool = False
    mains: bool = False
    lowest: float = -inf
    highest: float = inf
    """A second whose mean lies outside these is noise."""
    off_below: float = -inf
    """A second whose mean lies below this has no contact."""
    flat_s: float = inf
    """How long one value must last to be called flat."""
    rail_s: float = inf
    """How long one extreme value must last to be called clipped."""
    rests_at_rail: bool = False
    """A signal that stays at a rail has lost its contact."""
    roughness: float = inf
    """The largest ratio of the first difference's power to the signal's. White noise gives 2."""


_SLOW = Grid(1)
_MOTION = Grid(50, smooth=True, anti_alias=True)
GRIDS: dict[int, Grid] = {
    pb.KIND_ECG: Grid(
        200, True, True, True, flat_s=0.5, rail_s=0.015, rests_at_rail=True, roughness=0.9
    ),
    pb.KIND_PPG: Grid(
        100, True, True, True, flat_s=0.5, rail_s=0.1, rests_at_rail=True, roughness=0.35
    ),
    pb.KIND_BREATHING: Grid(25, True, True, flat_s=3.0, rail_s=0.4, roughness=1.0),
    pb.KIND_REGULATOR_PRESSURE: Grid(25, True, True, flat_s=20.0),
    pb.KIND_ACCELERATION: Grid(50, True, True, lowest=-64, highest=64, flat_s=1.0, rail_s=0.1),
    pb.KIND_GYROSCOPE: _MOTION,
    pb.KIND_MAGNETOMETER: _MOTION,
    pb.KIND_JOINT_ANGLE: _MOTION,
    pb.KIND_EDA: Grid(4, anti_alias=True, highest=100, off_below=0.005, flat_s=30.0, rail_s=10.0),
    pb.KIND_SKIN_TEMPERATURE: Grid(1, lowest=-5, highest=50, flat_s=1800.0),
    pb.KIND_BODY_TEMPERATURE: Grid(1, lowest=20, highest=46),
    pb.KIND_HEART_RATE: Grid(1, highest=350, off_below=1),
    pb.KIND_SPO2: Grid(1, highest=100, off_below=1),
    pb.KIND_DEPTH: _SLOW,
    pb.KIND_WATER_TEMPERATURE: Grid(1, lowest=-5, highest=50),
    pb.KIND_POSITION: _SLOW,
    pb.KIND_BATTERY: _SLOW,
    pb.KIND_LINK: _SLOW,
    pb.KIND_LEAD_OFF: Grid(10),
    pb.KIND_AUX: Grid(0, anti_alias=True),
}


@dataclass(frozen=True)
class Design:
    """A grid worked out for one device rate."""

    rate_hz: int
    delay_s: float
    sections: NDArray[np.float64]
    """Biquads, one row of b0, b1, b2, a1, a2 each."""
    feeding: NDArray[np.float64]
    judging: NDArray[np.float64]
    """The parameters of `resample.feed` and `quality.judge`."""


@lru_cache(maxsize=256)
def design(kind: int, device_rate_hz: float) -> Design:
    """Filters for a kind at a device's rate. Every edge lies below half of that rate."""
    grid = GRIDS[kind]
    rate_hz = grid.rate_hz or min(max(round(device_rate_hz), 1), MAX_AUX_RATE_HZ)
    sections: list[NDArray[np.float64]] = []
    delay_s = 2 / device_rate_hz if grid.smooth else 0.0
    if grid.mains:
        for mains_hz in MAINS_HZ:
            alias_hz = abs(mains_hz - device_rate_hz * round(mains_hz / device_rate_hz))
            if 35 <= alias_hz < 0.48 * device_rate_hz:  # Lower aliases lie within the signal.
                sections.extend(notch(alias_hz, MAINS_QUALITY, device_rate_hz))
    if grid.anti_alias and device_rate_hz > 1.2 * rate_hz:
        edge_hz = 0.4 * rate_hz
        sections.extend(butterworth("lowpass", _BUTTERWORTH_ORDER, edge_hz, device_rate_hz))
        delay_s += _BUTTERWORTH_DELAY_RAD / (
            2 * device_rate_hz * np.tan(pi * edge_hz / device_rate_hz)
        )
    is_acceleration = kind == pb.KIND_ACCELERATION
    feeding = [rate_hz, grid.smooth, grid.flat_s, grid.rail_s, is_acceleration]
    judging = [
        *(rate_hz, grid.lowest, grid.highest, grid.off_below),
        *(grid.rests_at_rail, grid.roughness, kind == pb.KIND_ECG),
    ]
    return Design(
        rate_hz,
        delay_s,
        np.array(sections, np.float64).reshape(-1, 5),
        np.array(feeding, np.float64),
        np.array(judging, np.float64),
    )
