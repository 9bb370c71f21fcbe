"""What an accelerometer on the chest reads. Its x axis points to the head, and z forward."""

from math import cos, pi, radians, sin
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from buddyline.simulator.situation import Activity

ACCELERATION_RATE_HZ = 50

_TIMES_S = np.arange(ACCELERATION_RATE_HZ) / ACCELERATION_RATE_HZ
_FALL_G = np.repeat([1.0, 0.2, 4.0, 1.0], [10, 20, 5, 15])[:, None]


class Gait(NamedTuple):
    effort: float
    """The share of the heart's reserve that it takes."""
    tilt_deg: float
    swing_g: float
    rate_hz: float


GAITS: dict[Activity, Gait] = {
    "lying": Gait(0.0, 88, 0.0, 2.0),
    "sitting": Gait(0.01, 18, 0.0, 2.0),
    "standing": Gait(0.04, 0, 0.0, 2.0),
    "walking": Gait(0.25, -4, 0.25, 1.8),
    "running": Gait(0.7, -8, 0.9, 2.7),
    "swimming": Gait(0.5, -85, 0.4, 0.9),
    "falling": Gait(0.04, 88, 0.0, 2.0),
}


class Trunk:
    """Gravity by posture, a swing by gait, a slight rocking by breath, and fidgeting at rest."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._pace = random.uniform(0.92, 1.08)
        self._turns = 0.0
        self._tilt_deg: float | None = None
        self._fidget_in_s = int(random.integers(3, 12))

    def move(
        self, activity: Activity, motionless: bool, chest: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """One second of acceleration in g, shaped (samples, 3)."""
        gait = GAITS[activity]
        from_deg = gait.tilt_deg if self._tilt_deg is None else self._tilt_deg
        self._tilt_deg = gait.tilt_deg
        acceleration = self._random.normal(0.0, 0.003, (ACCELERATION_RATE_HZ, 3))
        if from_deg == gait.tilt_deg:
            acceleration += (cos(radians(from_deg)), 0.0, sin(radians(from_deg)))
        else:
            tilt = np.radians(np.interp(_TIMES_S, [0.2, 0.7], [from_deg, gait.tilt_deg]))
            acceleration[:, 0] += np.cos(tilt)
            acceleration[:, 2] += np.sin(tilt)
        if activity == "falling":
            acceleration *= _FALL_G
            return acceleration
        acceleration[:, 2] += (0.006 * chest).repeat(ACCELERATION_RATE_HZ // len(chest))
        self._fidget_in_s -= 1
        swing_g = gait.swing_g
        if self._fidget_in_s < 0:
            self._fidget_in_s = int(self._random.integers(5, 20))
            swing_g = swing_g or 0.06
        if swing_g and not motionless:
            rate_hz = gait.rate_hz * self._pace
            phase = 2 * pi * self._turns + (2 * pi * rate_hz) * _TIMES_S
            self._turns = (self._turns + rate_hz) % 2
            acceleration[:, 0] += swing_g * np.sin(phase)
            acceleration[:, 1] += 0.3 * swing_g * np.sin(0.5 * phase)
            acceleration[:, 2] += 0.4 * swing_g * np.cos(phase)
        return acceleration
