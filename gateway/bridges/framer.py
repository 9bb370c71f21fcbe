"""Gathers a device's single readings into frames of one second."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import floor, inf
from typing import NamedTuple

from buddyline.v1 import frames_pb2 as pb

HOLD_S = 2.5
"""A frame waits this long for slow streams. An E4 sends its temperature in packets of 2 s."""
SET_BACK_S = 10.0
"""A reading this far behind the frames already sent means that the clock was set back."""
ADJACENT_S = 0.02


@dataclass(frozen=True)
class Stream:
    """One channel of a device. Beat intervals have no rate."""

    kind: pb.Kind.ValueType
    rate_hz: float = 0.0
    site: str = ""


class _Reading(NamedTuple):
    time_s: float
    values: Sequence[float]


class Framer:
    """Times are Unix seconds. A beat interval, in ms, has the time of its end."""

    def __init__(self) -> None:
        self._readings: dict[Stream, list[_Reading]] = {}
        self._presses: list[tuple[float, str]] = []
        self._oldest_s = inf
        self._now_s = -inf
        self._sent_s = -inf

    def add(self, stream: Stream, time_s: float, values: Sequence[float]) -> None:
        self._readings.setdefault(stream, []).append(_Reading(time_s, values))
        self._oldest_s = min(self._oldest_s, time_s)

    def press(self, time_s: float, name: str) -> None:
        self._presses.append((time_s, name))
        self._oldest_s = min(self._oldest_s, time_s)

    def advance(self, now_s: float) -> list[pb.Frame]:
        """Tell the device's time, before adding what came with it. Returns the frames now due."""
        frames = []
        if now_s < self._now_s - HOLD_S - SET_BACK_S:
            frames = self.flush()
            self._now_s = self._sent_s = -inf
        self._now_s = max(self._now_s, now_s)
        return frames + self._frames_until(self._now_s - HOLD_S)

    def flush(self) -> list[pb.Frame]:
        """All that is held, for when the device has gone quiet."""
        return self._frames_until(inf)

    def _frames_until(self, limit_s: float) -> list[pb.Frame]:
        frames = []
        while self._oldest_s < inf:
            start_s = floor(max(self._oldest_s, self._sent_s))
            if start_s + 1 > limit_s:
                break
            frames.append(self._cut(start_s))
        return frames

    def _cut(self, start_s: int) -> pb.Frame:
        """Readings that came too late for their own frame go in this one, under their true time."""
        self._sent_s = end_s = start_s + 1
        frame = pb.Frame(device_time_us=start_s * 10**6, duration_us=10**6)
        frame.waited_us = round(max(0.0, self._now_s - end_s) * 1e6)
        for stream, readings in self._readings.items():
            _add_runs(frame, stream, [r for r in readings if r.time_s < end_s])
            readings[:] = [r for r in readings if r.time_s >= end_s]
        for time_s, name in self._presses:
            if time_s < end_s:
                frame.presses.add(name=name, offset_us=round(max(0.0, time_s - start_s) * 1e6))
        self._presses = [press for press in self._presses if press[0] >= end_s]
        held_s = [reading.time_s for readings in self._readings.values() for reading in readings]
        self._oldest_s = min([inf, *held_s, *(time_s for time_s, _ in self._presses)])
        return frame


def _add_runs(frame: pb.Frame, stream: Stream, readings: list[_Reading]) -> None:
    """Each unbroken run becomes a channel of its own, so a gap is never closed up."""
    last_s = -inf
    for time_s, values in readings:
        step_s = 1 / stream.rate_hz if stream.rate_hz else values[0] / 1e3
        if abs(time_s - last_s - step_s) > (step_s / 2 if stream.rate_hz else ADJACENT_S):
            first_s = time_s if stream.rate_hz else time_s - step_s
            frame.channels.add(
                kind=stream.kind,
                site=stream.site,
                rate_hz=stream.rate_hz,
                offset_us=round(first_s * 1e6) - frame.device_time_us,
            )
        frame.channels[-1].samples.extend(values)
        last_s = time_s
