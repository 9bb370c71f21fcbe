"""Pose from the orientations of a suit's segments (CADDY diver report, section 5.2).

The report's suit has compasses. Here a segment's orientation is where it finds "up".
"""

import numpy as np

from ..methods import Method
from ..orientation import level_with, track
from ..pose import SuitWindow
from ..vectors import mean_vector
from ..window import RATE_HZ, Floats

FRAMES = 8
"""At 5 Hz, so that they span the report's 1.5 s."""
_HALF_SECONDS = [0, 2, 5, 7]


def frames_of(window: SuitWindow) -> Floats:
    """The last `FRAMES` frames: "up" for each segment, then each joint's angle in radians."""
    columns = []
    for acc_g, gyro_dps in zip(window.acc_g, window.gyro_dps, strict=True):
        start = level_with(mean_vector(acc_g, 0, RATE_HZ))
        columns.append(track(start, acc_g, gyro_dps if gyro_dps.any() else gyro_dps[:0]))
    columns += [np.radians(angles[4::5]) for angles in window.joints_deg]
    return np.hstack(columns)[-FRAMES:].astype(np.float32)


def four_of(frames: Floats) -> Floats:
    """The current frame and three earlier ones, about 0.5 s apart."""
    return frames[_HALF_SECONDS].ravel()


METHODS: dict[str, Method[SuitWindow]] = {
    "dtw": Method(frames_of, ("_dtw",)),
    "four_frames": Method(lambda window: four_of(frames_of(window)), ("_four_frames",)),
}
