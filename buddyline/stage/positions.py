"""Reads the fixes out of a position channel, and says which of them count."""

from collections.abc import Iterator
from math import floor, inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

ROUGH_M = 100.0
DRIFT_M_PER_S = 10.0
"""A rough fix, as from a radio mast, replaces a good one once the person could be that far off."""


class Fix(NamedTuple):
    time_s: float
    latitude_deg: float
    longitude_deg: float
    accuracy_m: float | None = None


def is_on_earth(degrees: NDArray[np.floating]) -> NDArray[np.bool_]:
    """For each latitude and longitude. Receivers that have no fix yet report 0, 0."""
    return np.asarray((np.abs(degrees) <= (90, 180)).all(axis=1) & degrees.any(axis=1))


def fixes_in(
    degrees: NDArray[np.float32], start_s: float, rate_hz: float, accuracy_m: float = 0.0
) -> Iterator[Fix]:
    """The first usable sample of each second. An accuracy of 0 is unknown."""
    accuracy = accuracy_m if 0 < accuracy_m < inf else None
    last_second = None
    for index in np.flatnonzero(is_on_earth(degrees)).tolist():
        time_s = round(start_s + index / rate_hz, 3)
        if floor(time_s) != last_second:
            last_second = floor(time_s)
            # By way of text, so that 59.9139 does not become 59.913898.
            latitude_deg, longitude_deg = (float(str(value)) for value in degrees[index])
            yield Fix(time_s, latitude_deg, longitude_deg, accuracy)


def is_news(fix: Fix, last: Fix) -> bool:
    """Whether a fix is worth more than the one before it."""
    reach_m = (last.accuracy_m or 0.0) + DRIFT_M_PER_S * (fix.time_s - last.time_s)
    is_too_rough = (fix.accuracy_m or 0.0) > max(ROUGH_M, reach_m)
    return floor(fix.time_s) != floor(last.time_s) and not is_too_rough
