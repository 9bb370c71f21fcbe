"""Heart readings that a device made itself: beat intervals, and its own heart rate."""

from collections.abc import Sequence

import msgspec

from buddyline.stage.requests import Asking
from buddyline.v1.cardiac_pb2 import Beat
from buddyline.v1.signals_pb2 import BeatInterval

from .gaps import Gaps
from .rate import RATE_WINDOW_S, BeatSpan, Reading, quick_rate, window_rate
from .rhythm import WINDOW_S, Rhythm

_POSSIBLE_MS = (200, 4000)
_POSSIBLE_BPM = (15, 300)
_HOLD_S = 5
_COLDEST_SKIN_C = 26.0
_WHOLE = 0.8
"""Intervals that cover less of the time show no irregular rhythm. An optical sensor leaves out the
beats that it is unsure of, and mistimes those beside them."""


class IntervalTrack(msgspec.Struct):
    """A device's beat intervals. They never prove asystole: a loose strap is silent too."""

    first_s: int
    waiting: list[BeatSpan] = []
    spans: list[BeatSpan] = []
    last_beat_s: float = -1e9
    gaps: Gaps = msgspec.field(default_factory=Gaps)
    rhythm: Rhythm = msgspec.field(default_factory=Rhythm)

    def add(self, intervals: Sequence[BeatInterval]) -> None:
        """Take intervals in order. Those that no heart makes are left out."""
        for interval in intervals:
            if _POSSIBLE_MS[0] <= interval.interval_ms <= _POSSIBLE_MS[1]:
                self.waiting.append(
                    BeatSpan(interval.time_s - interval.interval_ms / 1000, interval.time_s)
                )

    def read(self, time_s: int, model: str) -> Asking[Reading]:
        """Describe the second that ends at `time_s`."""
        beats = []
        while self.waiting and self.waiting[0].start_s <= time_s:
            span = self.waiting[0]
            if span.start_s > max(self.last_beat_s + _POSSIBLE_MS[0] / 1000, time_s - 1.001):
                beats.append(Beat(time_s=span.start_s, confidence=1, source="intervals"))
                self.last_beat_s = span.start_s
            if span.end_s > time_s:
                break
            self.waiting.pop(0)
            if span.end_s > self.last_beat_s:
                length_ms = 1000 * (span.end_s - span.start_s)
                beats.append(
                    Beat(time_s=span.end_s, interval_ms=length_ms, confidence=1, source="intervals")
                )
                self.last_beat_s = span.end_s
                if self.spans:
                    self.gaps.add(self.spans[-1].end_s, span.start_s)
                self.spans.append(span)
                self.rhythm.add(span.end_s, length_ms / 1000)
        self.gaps.forget(time_s)
        rate_bpm, quality = window_rate(self.spans, time_s)
        if self.rhythm.is_due(time_s):
            yield from self._judge_rhythm(time_s, model)
        if rate_bpm is None:
            reason = "warming_up" if time_s - self.first_s < RATE_WINDOW_S else "gap"
            return Reading("intervals", reason, beats=tuple(beats))
        quick_bpm = quick_rate(self.spans, time_s, self.gaps)
        return Reading(
            "intervals", "", rate_bpm, quick_bpm, quality, tuple(beats), self.rhythm.name
        )

    def _judge_rhythm(self, time_s: int, model: str) -> Asking[None]:
        yield from self.rhythm.judge(time_s, model)
        window_s = min(WINDOW_S, time_s - self.first_s)
        if self.rhythm.name == "irregular" and self.rhythm.covered_s() < _WHOLE * window_s:
            self.rhythm.name = ""


class DeviceRate(msgspec.Struct):
    """A device's own heart rate. It is smoothed already, and gives neither beats nor HRV."""

    rate_bpm: float = 0.0
    time_s: int = 0
    skin_temp_c: float | None = None
    still_s: int = 0

    def read(
        self, time_s: int, rate_bpm: float | None, skin_temp_c: float | None, *, still: bool
    ) -> Reading:
        """Describe one second. An optical sensor that lies cold and still invents its rate."""
        if rate_bpm is not None:
            self.rate_bpm = rate_bpm
            self.time_s = time_s
            self.still_s = self.still_s + 1 if still else 0
        if skin_temp_c is not None:
            self.skin_temp_c = skin_temp_c
        if time_s - self.time_s > _HOLD_S:
            return Reading("device", "gap")
        if self.rate_bpm == 0:
            return Reading("device", "no_contact")
        is_cold = self.skin_temp_c is not None and self.skin_temp_c < _COLDEST_SKIN_C
        if is_cold and self.still_s >= _HOLD_S:
            return Reading("device", "not_worn")
        if not _POSSIBLE_BPM[0] <= self.rate_bpm <= _POSSIBLE_BPM[1]:
            return Reading("device", "poor_signal")
        return Reading("device", "", self.rate_bpm, self.rate_bpm, 0.5)
