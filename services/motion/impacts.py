"""Tells a fall's impact from a stumble, a hard seat or a knock, by what comes before and after it.

There is no model: no public set of falls is free to use, and a few physical thresholds carry over
to other people and sensors. The softer the landing, the flatter the trunk must stay.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .vectors import Vector, angle_deg, intensity_g, length, magnitudes, mean_vector
from .window import NOW, RATE_HZ, Floats

_LEAST_PEAK_G = 1.3
_SWING_DEG = 40.0
_CAME_BACK_DEG = 35.0
_SETTLED_G = 0.45
_PELVIS_SITES = ("waist", "pelvis", "hip")
_PELVIS_SHARE = 0.88
"""The pelvis of somebody who is down tilts less than their chest."""


class Impact(NamedTuple):
    """A peak of acceleration. Angles are from the trunk's direction 2 s before it."""

    at: int
    """Its index in the window."""
    shock_g: float
    """The peak plus the largest change between two samples."""
    drop_m_s: float
    """The speed gained before it."""
    stop_m_s: float
    """The speed that it took away. A knock on the sensor is as sharp, but stops no body."""
    landed_deg: float
    """Half a second after it."""
    stays_deg: float
    """2 s after it, less what the trunk has just straightened, as it will go on doing so."""
    moved_deg: float
    """2 s after it, from 4 s before. Somebody who bent down and came back has not moved."""

    def is_fall(self, site: str = "") -> bool:
        """Whether it is a soft, a firm or a crashing fall. The last counts even if they sit up."""
        share = _PELVIS_SHARE if site in _PELVIS_SITES else 1.0
        stays_deg = self.stays_deg / share
        speed_m_s = max(self.stop_m_s, self.drop_m_s)  # A sensor that clips misses the stop.
        soft = speed_m_s > 1.0 and self.shock_g > 2.3 and stays_deg > 64
        firm = self.stop_m_s > 1.5 and self.shock_g > 3.6 and stays_deg > 53
        crash = self.stop_m_s > 2.3 and self.shock_g > 5.5 and self.drop_m_s > 0.5
        if crash and (stays_deg > 42 or self.landed_deg / share > 65):
            return True
        return (soft or firm) and self.moved_deg > _CAME_BACK_DEG


def find_impact(samples: Floats, site: str = "") -> tuple[int, float]:
    """The index and size in g of a fall's impact in the second being described, or (0, 0).

    A hand or a knee may land first, so the size is the largest of the next second.
    """
    for impact in impacts(samples):
        if impact.is_fall(site):
            return impact.at, float(magnitudes(samples)[impact.at : impact.at + RATE_HZ].max())
    return 0, 0.0


def impacts(samples: Floats) -> Iterator[Impact]:
    """The peaks in the second being described across which the trunk swings, and then settles."""
    at = NOW - RATE_HZ - 1
    while at := _next_peak(samples, at + 1):
        yield Impact(at, *_measure(samples, at))


@jit("UniTuple(float64, 3)(float32[:, ::1], int64)")
def direction_before(samples: Floats, at: int) -> Vector:
    """Gravity before the fall that ends at `at` began."""
    return mean_vector(samples, at - 62, at - 30)


@jit("int64(float32[:, ::1], int64)")
def _next_peak(samples: Floats, start: int) -> int:
    sizes = magnitudes(samples)
    for at in range(start, NOW):
        if sizes[at] < sizes[at - 8 : at + 9].max():
            continue
        gravity = min(max(length(direction_before(samples, at)), 0.15), 1.0)
        swing_deg = angle_deg(
            mean_vector(samples, at - 30, at - 18), mean_vector(samples, at + 8, at + 20)
        )
        if (
            sizes[at] > _LEAST_PEAK_G * gravity
            and swing_deg > _SWING_DEG
            and intensity_g(samples, at + 25) < _SETTLED_G
        ):
            return at
    return 0


@jit()
def _gain_m_s(surplus_g: NDArray[np.float64]) -> float:
    """The most speed that any stretch of this acceleration adds up to."""
    speed = fastest = 0.0
    for each_g in surplus_g:
        speed = max(0.0, speed + each_g * 9.81 / RATE_HZ)
        fastest = max(fastest, speed)
    return fastest


@jit("UniTuple(float64, 6)(float32[:, ::1], int64)")
def _measure(samples: Floats, at: int) -> tuple[float, float, float, float, float, float]:
    before = direction_before(samples, at)
    last = mean_vector(samples, at + 38, at + 50)
    # Sizes count in the gravity that the sensor reads, so that its gain does not matter.
    gravity = min(max(length(before), length(mean_vector(samples, at + 25, at + 50)), 0.15), 1.15)
    sizes = magnitudes(samples) / gravity
    jolt = magnitudes(samples[at - 6 : at + 7] - samples[at - 7 : at + 6]).max() / gravity
    last_deg = angle_deg(before, last)
    straightened_deg = angle_deg(before, mean_vector(samples, at + 18, at + 30)) - last_deg
    return (
        sizes[at] + jolt,
        _gain_m_s(1 - sizes[at - 30 : at]),
        _gain_m_s(sizes[at - 10 : at + 12] - 1),
        angle_deg(before, mean_vector(samples, at + 6, at + 20)),
        last_deg - max(straightened_deg, 0.0),
        angle_deg(mean_vector(samples, at - 125, at - 75), last),
    )
