"""What an accelerometer on the chest reads. Its x axis points to the head, and z forward."""

from math import cos, pi, radians, sin
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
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
        _add_gravity(acceleration, from_deg, gait.tilt_deg)
        if activity == "falling":
            acceleration *= _FALL_G
            return acceleration
        self._fidget_in_s -= 1
        swing_g = gait.swing_g
        rate_hz = gait.rate_hz * self._pace
        if self._fidget_in_s < 0:
            self._fidget_in_s = int(self._random.integers(5, 20))
            swing_g = swing_g or 0.06
        swing_g = 0.0 if motionless else swing_g
        _add_movement(acceleration, chest, swing_g, self._turns, rate_hz)
        if swing_g:
            self._turns = (self._turns + rate_hz) % 2
        return acceleration


@jit("void(f8[:,::1], f8, f8)")
def _add_gravity(acceleration: NDArray[np.float64], from_deg: float, to_deg: float) -> None:
    """A change of posture takes from 0.2 to 0.7 s."""
    for at in range(ACCELERATION_RATE_HZ):
        share = min(max((_TIMES_S[at] - 0.2) / 0.5, 0.0), 1.0)
        tilt = radians(from_deg + share * (to_deg - from_deg))
        acceleration[at, 0] += cos(tilt)
        acceleration[at, 2] += sin(tilt)


@jit("void(f8[:,::1], f8[::1], f8, f8, f8)")
def _add_movement(
    acceleration: NDArray[np.float64],
    chest: NDArray[np.float64],
    swing_g: float,
    turns: float,
    rate_hz: float,
) -> None:
    for at in range(ACCELERATION_RATE_HZ):
        acceleration[at, 2] += 0.006 * chest[at * len(chest) // ACCELERATION_RATE_HZ]
        if swing_g:
            phase = 2 * pi * (turns + rate_hz * _TIMES_S[at])
            acceleration[at, 0] += swing_g * sin(phase)
            acceleration[at, 1] += 0.3 * swing_g * sin(0.5 * phase)
            acceleration[at, 2] += 0.4 * swing_g * cos(phase)
