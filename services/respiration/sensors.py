"""Picks the channels that can show breathing from a step, and cuts them into seconds."""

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
    kinds = {each.kind for message in step.messages.get("signals", ()) for each in message.signals}
    found = {source: step.samples(kind) for source, kind in _KINDS.items() if kind in kinds}
    if "chest_motion" in found:
        wearer = step.header.wearer
        found["chest_motion"] = [
            channel
            for channel in found["chest_motion"]
            if (channel.site or wearer.placement) in _CHEST_SITES and wearer.profile not in _AFLOAT
        ]
    return found


def second_of(channels: list[Samples], index: int, chosen: str | None) -> Second | None:
    """That second of the `chosen` channel, or of the first with samples if none is chosen yet."""
    for channel in channels:
        name, quality = f"{channel.site}/{channel.name}", channel.quality[index]
        if quality != QUALITY_GAP and chosen in (None, name):
            values = channel.values[index * channel.rate_hz : (index + 1) * channel.rate_hz]
            return Second(name, values, quality, channel.delay_s)
    return None
