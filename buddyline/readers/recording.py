"""A recording in memory, and the frames that a device would have sent of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.stage.channels import add_samples
from buddyline.v1.frames_pb2 import KIND_AUX, KIND_BEAT_INTERVAL, Frame, Kind


@dataclass
class Track:
    """Evenly spaced samples of one channel. A channel with long holes may be several tracks."""

    kind: Kind.ValueType
    samples: NDArray[Any]
    """Shaped (n,) or (n, axes), with NaN in gaps. Beat intervals are in ms, end to end."""
    rate_hz: float = 0.0
    start_s: float = 0.0
    """The time of the first sample, or of the beat that begins the first interval."""
    site: str = ""
    name: str = ""
    unit: str = ""
    """Empty means the kind's default."""

    @property
    def end_s(self) -> float:
        if self.kind == KIND_BEAT_INTERVAL:
            return float(self._beats_s[-1])
        return self.start_s + len(self.samples) / self.rate_hz

    @property
    def is_slow_aux(self) -> bool:
        return self.kind == KIND_AUX and self.rate_hz < 1

    @cached_property
    def _beats_s(self) -> NDArray[np.float64]:
        elapsed_ms = np.concatenate([[0.0], np.nancumsum(self.samples, dtype=float)])
        return np.asarray(self.start_s + elapsed_ms / 1e3).round(6)

    def add_to(self, frame: Frame, start_s: float, end_s: float) -> None:
        """Add the samples of [start_s, end_s), or the intervals that end in (start_s, end_s]."""
        if self.kind == KIND_BEAT_INTERVAL:
            first, stop = np.searchsorted(self._beats_s[1:], [start_s, end_s], "right").tolist()
            first_s = float(self._beats_s[first])
        else:
            first = max(0, ceil((start_s - self.start_s) * self.rate_hz - 1e-4))
            stop = min(len(self.samples), ceil((end_s - self.start_s) * self.rate_hz - 1e-4))
            first_s = self.start_s + first / self.rate_hz
        if first < stop:
            channel = frame.channels.add(
                kind=self.kind,
                site=self.site,
                name=self.name,
                unit=self.unit,
                rate_hz=self.rate_hz,
                offset_us=round((first_s - start_s) * 1e6),
            )
            add_samples(channel, self.samples[first:stop])


@dataclass(frozen=True)
class NamedSegment:
    """A named stretch of a recording, such as one task of a study."""

    start_s: float
    end_s: float
    label: str


Segment = NamedSegment
"""Its name in 0.1.0, which programs that build a `Recording` may import."""


@dataclass
class Recording:
    """One person's channels on one time axis, which starts at 0 with the first sample."""

    tracks: list[Track]
    name: str = "recording"
    start_us: int | None = None
    """The UTC time of the first sample, if the file gives it."""
    placement: str | None = None
    """Where the sensors were worn, if the format implies it."""
    presses: list[tuple[float, str]] = field(default_factory=list)
    """The time and name (sos, cancel or tag) of each button press."""
    notes: list[str] = field(default_factory=list)
    """What the reader dropped or assumed, for the user to see."""
    segments: list[NamedSegment] = field(default_factory=list)
    local_clock: bool = False
    """The file's times name no zone, so `start_us` reads them as if they were UTC."""

    @property
    def duration_s(self) -> float:
        """Beside faster channels a slow aux reading does not last on, or they would have a gap."""
        slow = [track for track in self.tracks if track.is_slow_aux]
        others_s = [track.end_s for track in self.tracks if not track.is_slow_aux]
        if slow and others_s:
            return max(*others_s, *(track.end_s - 1 / track.rate_hz + 1 for track in slow))
        return max((track.end_s for track in self.tracks), default=0.0)

    def shift(self, by_s: float) -> None:
        """Move everything later on the time axis, keeping its UTC time."""
        self.tracks = [replace(track, start_s=track.start_s + by_s) for track in self.tracks]
        self.presses = [(time_s + by_s, name) for time_s, name in self.presses]
        self.segments = [
            NamedSegment(s.start_s + by_s, s.end_s + by_s, s.label) for s in self.segments
        ]
        if self.start_us is not None:
            self.start_us -= round(by_s * 1e6)

    def frames(self, frame_s: float = 1.0) -> Iterator[Frame]:
        """Cut it into numbered frames, skipping empty ones. The last ends the stream."""
        duration_s = self.duration_s
        count = max(1, ceil(duration_s / frame_s - 1e-6))
        coming = sorted(self.tracks, key=lambda track: -track.start_s)
        running: list[Track] = []
        presses = sorted((p for p in self.presses if 0 <= p[0] <= duration_s), reverse=True)
        index = sequence = 0
        while index < count:
            is_last = index == count - 1
            start_us = round(index * frame_s * 1e6)
            end_us = round((index + 1) * frame_s * 1e6)
            start_s = start_us / 1e6
            end_s = duration_s if is_last else end_us / 1e6
            frame = Frame(sequence=sequence, device_time_us=start_us, end_of_stream=is_last)
            frame.duration_us = round(end_s * 1e6) - start_us
            while coming and coming[-1].start_s < end_s:
                running.append(coming.pop())
            for track in running:
                track.add_to(frame, start_s, end_s)
            while presses and (presses[-1][0] < end_s or is_last):
                time_s, name = presses.pop()
                frame.presses.add(name=name, offset_us=round(time_s * 1e6) - start_us)
            if running or frame.presses or is_last:
                yield frame
                sequence += 1
            running = [track for track in running if track.end_s > end_s]
            index += 1
            if not running and coming:
                next_s = min([coming[-1].start_s, *(time_s for time_s, _ in presses[-1:])])
                index = max(index, min(int(next_s / frame_s), count - 1))
