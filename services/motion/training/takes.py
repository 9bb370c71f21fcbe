"""Labelled stretches of a suit's samples, cut from what the stage itself would see."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from buddyline.evaluation.motion_sets import Stretch
from buddyline.offline import analyze_messages
from buddyline.readers.recording import Recording
from buddyline.stage.step import Step
from buddyline.v1.signals_pb2 import Signals

from ..pose import SuitWindow, model_name, suit_samples
from ..sensors import Sensors
from ..window import LOOK_AHEAD_S, NOW, RATE_HZ

SHORTEST_S = 3


@dataclass(frozen=True)
class Take:
    """One pose, held or repeated, and the name of the model for its set of channels."""

    label: str
    samples: SuitWindow
    model: str


def seconds_of(recording: Recording) -> Iterator[tuple[int, Sensors]]:
    """The time and the stage's windows after each second of a recording."""
    sensors = Sensors()
    for message in analyze_messages(recording, services=["conditioning"], answer=lambda _: []):
        if isinstance(message, Signals):
            header = message.header
            end = header.HasField("end_s")
            step = Step(header, header.after_s, header.through_s, {"signals": [message]}, end)
            for time_s in sensors.advance(step):
                yield time_s, sensors


def takes_of(recording: Recording, stretches: Sequence[Stretch]) -> list[Take]:
    """The whole seconds of each stretch that every channel has, if they add up to `SHORTEST_S`."""
    parts: dict[tuple[Stretch, str], list[SuitWindow]] = {}
    for time_s, sensors in seconds_of(recording):
        if (sensors.acceleration or sensors.joints) and sensors.seen_by_all >> LOOK_AHEAD_S & 1:
            for stretch in stretches:
                if stretch.start_s <= time_s - 1 and time_s <= stretch.end_s:
                    second = suit_samples(sensors, np.arange(NOW - RATE_HZ, NOW))
                    parts.setdefault((stretch, model_name(sensors)), []).append(second)
    return [
        Take(stretch.label, SuitWindow(*map(np.hstack, zip(*seconds, strict=True))), model)
        for (stretch, model), seconds in parts.items()
        if len(seconds) >= SHORTEST_S
    ]
