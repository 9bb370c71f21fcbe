"""Picks the channels that can show breathing from a step, and cuts them into seconds."""

from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from buddyline.stage.step import Samples, Step
from buddyline.v1 import frames_pb2
from buddyline.v1.signals_pb2 import QUALITY_GAP

_KINDS = {
    "belt": frames_pb2.KIND_BREATHING,
    "regulator": frames_pb2.KIND_REGULATOR_PRESSURE,
    "chest_motion": frames_pb2.KIND_ACCELERATION,
    "ecg": frames_pb2.KIND_ECG,
    "ppg": frames_pb2.KIND_PPG,
}
_CHEST_SITES = ("chest", "torso")
_AFLOAT = ("seafarer", "diver", "swimmer")  # Swell and strokes tilt the chest as breaths do.


class Second(NamedTuple):
    """One second of one channel."""

    channel: str
    values: NDArray[np.float32]
    quality: int
    delay_s: float


def channels_of(step: Step) -> dict[str, list[Samples]]:
    """The step's channels, under the source that each could feed."""
    kinds = step.kinds()
    found = {source: step.samples(kind) for source, kind in _KINDS.items() if kind in kinds}
    if tilts := found.get("chest_motion"):
        wearer = step.header.wearer
        on_chest = [each for each in tilts if (each.site or wearer.placement) in _CHEST_SITES]
        found["chest_motion"] = [] if wearer.profile in _AFLOAT else on_chest
    return found


def heart_of(step: Step) -> tuple[dict[int, list[float]], dict[int, float]]:
    """The times of the beats, and the heart rate, each under the end of its second."""
    beats_s: dict[int, list[float]] = {}
    rates_bpm: dict[int, float] = {}
    for message in step.messages.get("cardiac", ()):
        for beat in message.beats[:]:
            time_s = beat.time_s
            beats_s.setdefault(ceil(time_s), []).append(time_s)
        for row in message.results[:]:
            if rate_bpm := row.heart_rate_bpm:
                rates_bpm.setdefault(ceil(row.time_s), rate_bpm)
    return beats_s, rates_bpm


def second_of(channels: list[Samples], index: int, chosen: str | None) -> Second | None:
    """That second of the `chosen` channel, or of the first with samples if none is chosen yet."""
    for channel in channels:
        name = f"{channel.site}/{channel.name}"
        quality = channel.quality[index]
        if quality != QUALITY_GAP and chosen in (None, name):
            values = channel.values
            rate_hz = channel.rate_hz
            if len(values) > rate_hz:
                values = values[index * rate_hz : (index + 1) * rate_hz]
            return Second(name, values, quality, channel.delay_s)
    return None
