"""The readings that come once a second, held back to line up with the heart's results."""

from math import inf, isfinite

import numpy as np

from buddyline.stage.channels import aux_key
from buddyline.stage.step import Step
from buddyline.v1 import frames_pb2 as pb
from buddyline.v1.cardiac_pb2 import Cardiac, CardiacResult
from buddyline.v1.signals_pb2 import QUALITY_GAP, QUALITY_LEAD_OFF, QUALITY_NOISY

DEVICE_RATE = "device_rate_bpm"
STILL = "still"
AUX = "aux."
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
    An aux channel's mean comes under `AUX` and its name, and of several the highest counts.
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
    if pb.KIND_AUX in kinds:
        _add_aux(step, rows)
    return rows


def add_result(message: Cardiac, time_s: int, readings: dict[str, float]) -> CardiacResult:
    """A new row that passes on one second's readings."""
    row = message.results.add(time_s=time_s)
    for name, value in readings.items():
        if name.startswith(AUX):
            row.aux[name.removeprefix(AUX)] = value
        else:
            setattr(row, name, value)
    return row


def _add_aux(step: Step, rows: list[dict[str, float]]) -> None:
    for channel in step.samples(pb.KIND_AUX):
        # Conditioning adds "@DEVICE" to a name that two devices share.
        name = AUX + aux_key(channel.name.partition("@")[0])
        samples = channel.values.reshape(-1, channel.rate_hz)
        known = np.isfinite(samples)
        sums = np.where(known, samples, 0).sum(axis=1, dtype=float)
        for row, total, count in zip(rows, sums.tolist(), known.sum(axis=1).tolist(), strict=False):
            if count:
                row[name] = max(total / count, row.get(name, -inf))
