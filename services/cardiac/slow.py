"""The readings that come once a second, held back to line up with the heart's results."""

from math import isfinite

import numpy as np

from buddyline.stage.step import Step
from buddyline.v1 import frames_pb2 as pb
from buddyline.v1.signals_pb2 import QUALITY_GAP, QUALITY_LEAD_OFF, QUALITY_NOISY

DEVICE_RATE = "device_rate_bpm"
STILL = "still"
_NAMES = {
    pb.KIND_BATTERY: "battery_percent",
    pb.KIND_LINK: "link_dbm",
    pb.KIND_DEPTH: "depth_m",
    pb.KIND_WATER_TEMPERATURE: "water_temp_c",
    pb.KIND_SPO2: "spo2_percent",
    pb.KIND_SKIN_TEMPERATURE: "skin_temp_c",
    pb.KIND_BODY_TEMPERATURE: "body_temp_c",
    pb.KIND_HEART_RATE: DEVICE_RATE,
}
_UNUSABLE = (QUALITY_GAP, QUALITY_LEAD_OFF, QUALITY_NOISY)
_STILL_G = 0.02


def slow_readings(step: Step, seconds: int) -> list[dict[str, float]]:
    """For each second, its usable readings under their result field's name.

    Of several batteries or links the lowest counts, and of anything else the first. A device's own
    rate comes under `DEVICE_RATE`, with `STILL` beside it if no sensor moved in that second.
    """
    rows: list[dict[str, float]] = [{} for _ in range(seconds)]
    kinds = step.kinds()
    for kind in kinds & _NAMES.keys():
        name = _NAMES[kind]  # type: ignore[index]
        lowest = kind in (pb.KIND_BATTERY, pb.KIND_LINK)
        for channel in step.samples(kind):
            for row, value, status in zip(
                rows, channel.values.tolist(), channel.quality, strict=False
            ):
                usable = isfinite(value) and (status not in _UNUSABLE or name == DEVICE_RATE)
                if usable and (name not in row or (lowest and value < row[name])):
                    row[name] = value
    if pb.KIND_HEART_RATE in kinds and (sensors := step.samples(pb.KIND_ACCELERATION)):
        swings = [np.ptp(s.values.reshape(-1, s.rate_hz, 3), axis=1).max(axis=1) for s in sensors]
        for row, swing_g in zip(rows, np.fmax.reduce(swings), strict=False):
            if swing_g < _STILL_G and DEVICE_RATE in row:
                row[STILL] = 1
    return rows
