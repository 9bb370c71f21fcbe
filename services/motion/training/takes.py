"""Labelled stretches of a suit's samples, cut from what the stage itself would see."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from buddyline.errors import BuddylineError
from buddyline.evaluation.labelled import Labelled, Span
from buddyline.offline import analyze_messages
from buddyline.readers.recording import Recording
from buddyline.stage.step import Step
from buddyline.v1.signals_pb2 import Signals

from ..pose import SuitWindow, model_name, suit_samples
from ..sensors import Sensors
from ..suit import is_suit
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


def pose_name(label: str) -> str:
    """A label as `motion.csv` gives it. It has to serve as the name of a model's output."""
    name = label.strip().lower().replace(" ", "_")
    if not re.fullmatch(r"[a-z0-9_-]{1,40}", name):
        raise BuddylineError(
            f"{label!r} cannot name a pose. Use up to 40 of a-z, digits, spaces, - and _."
        )
    return name


def all_takes(items: Sequence[Labelled]) -> list[Take]:
    """The takes of these recordings, which must show at least two poses in one kind of suit."""
    takes = [take for item in items for take in _takes_of(item)]
    labels = {pose_name(span.label) for item in items for span in item.spans}
    if missing := labels - {take.label for take in takes}:
        raise BuddylineError(
            f"No stretch of {', '.join(sorted(missing))} has {SHORTEST_S} whole seconds from every "
            "channel of a suit, which is two or more accelerometers, or joint angles. Check the "
            "labels' times, or record the pose again."
        )
    if len(labels) < 2:
        raise BuddylineError("One pose cannot be told from itself. Label at least one more.")
    if len({take.model for take in takes}) > 1:
        raise BuddylineError(
            "The recordings differ in their sensors or joints. Train each suit from its own folder."
        )
    return takes


def _takes_of(item: Labelled) -> list[Take]:
    parts: dict[tuple[Span, str], list[SuitWindow]] = {}
    for time_s, sensors in seconds_of(item.recording):
        if is_suit(sensors, "body") and sensors.seen_by_all >> LOOK_AHEAD_S & 1:
            for span in item.spans:
                if span.start_s <= time_s - 1 and time_s <= span.end_s:
                    second = suit_samples(sensors, np.arange(NOW - RATE_HZ, NOW))
                    parts.setdefault((span, model_name(sensors)), []).append(second)
    return [
        Take(pose_name(span.label), SuitWindow(*map(np.hstack, zip(*seconds, strict=True))), model)
        for (span, model), seconds in parts.items()
        if len(seconds) >= SHORTEST_S
    ]
