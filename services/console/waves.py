"""Samples and live messages in the form that the web app draws."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from buddyline.stage.channels import kind_name
from buddyline.stage.streams import StreamMessage
from buddyline.tables.quality import quality_name
from buddyline.tables.rows import as_row
from buddyline.v1.cardiac_pb2 import Cardiac
from buddyline.v1.motion_pb2 import Motion
from buddyline.v1.signals_pb2 import Signals

SLOWEST_WAVE_HZ = 4
"""A slower channel is a reading, and shows as a number or a trend."""
LIVE_S = 30

Values = list[float | None]


class Wave(BaseModel):
    id: str = Field(description="KIND/SITE/NAME.")
    unit: str = ""
    rate_hz: float
    start_s: float
    axes: list[Values] = Field(description="The samples of each axis. A missing one is null.")


def plain(values: NDArray[Any]) -> Values:
    """Numbers for JSON: five significant digits of their range, and `None` for what is missing."""
    values = values.astype(np.float64)
    known = np.isfinite(values)
    spread = float(np.ptp(values[known])) if known.any() else 0.0
    digits = 4 - int(np.floor(np.log10(spread))) if spread else 4
    numbers: Values = values.round(min(digits, 20)).tolist()
    for index in np.flatnonzero(~known).tolist():
        numbers[index] = None
    return numbers


class Mark(BaseModel):
    """A beat that is not normal, or a second of a rhythm that is not regular."""

    time_s: float = Field(description="Of the beat, or of the second's end.")
    kind: str = ""
    rhythm: str = ""


def heart_marks(
    beats: Iterable[tuple[float, str | None]], seconds: Iterable[tuple[float, str | None]]
) -> list[Mark]:
    """What is worth marking on an ECG, of beats' kinds and seconds' rhythms."""
    return [
        *(Mark(time_s=round(t, 3), kind=kind) for t, kind in beats if kind and kind != "normal"),
        *(Mark(time_s=t, rhythm=name) for t, name in seconds if name and name != "regular"),
    ]


def live_update(messages: Iterable[StreamMessage]) -> dict[str, Any]:
    """The news in a batch of one wearer's messages, of the newest watch among them."""
    messages = list(messages)
    if not messages:
        return {}
    watch = max((message.header.watch for message in messages), key=lambda watch: watch.start_us)
    own = [message for message in messages if message.header.watch.id == watch.id]
    since_s = max(message.header.through_s for message in own) - LIVE_S
    update: dict[str, Any] = {"watch_id": watch.id, "signals": [], "beats_s": [], "marks": []}
    for message in own:
        if message.header.through_s < since_s:  # A fast replay gives more than can be shown.
            continue
        if isinstance(message, Signals):
            update["signals"] += _signals(message)
        elif isinstance(message, Cardiac):
            update["beats_s"] += [round(beat.time_s, 3) for beat in message.beats]
            beats = ((beat.time_s, beat.kind) for beat in message.beats)
            seconds = ((row.time_s, row.rhythm) for row in message.results)
            update["marks"] += [mark.model_dump() for mark in heart_marks(beats, seconds)]
        elif isinstance(message, Motion) and message.results:
            update["motion"] = as_row(message.results[-1])
            update["segments"] = {s.site: as_row(s) for s in message.body_segments}
    return update


def _signals(message: Signals) -> list[dict[str, Any]]:
    return [
        {
            "id": f"{kind_name(signal.kind)}/{signal.site}/{signal.name}",
            "rate_hz": signal.rate_hz,
            "start_s": message.start_s - signal.delay_s,
            "axes": list(
                map(plain, np.frombuffer(signal.samples, "<f4").reshape(-1, signal.axes).T)
            ),
            "quality": quality_name(signal.quality[-1]),
        }
        for signal in message.signals
        if signal.rate_hz >= SLOWEST_WAVE_HZ and signal.quality
    ]
