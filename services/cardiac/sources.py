"""Feeds a step's ECG and PPG to their trackers, for as long as each is worn."""

from collections.abc import Sequence

import msgspec
import numpy as np

from buddyline.stage.requests import Asking
from buddyline.stage.step import Samples, Step
from buddyline.v1 import frames_pb2 as pb
from buddyline.v1.cardiac_pb2 import Beat
from buddyline.v1.signals_pb2 import QUALITY_GAP

from .channels import best_of, worn_runs
from .ecg import EcgSecond, EcgTrack
from .features import ECG_HZ
from .network import Models
from .ppg import PpgSecond, PpgState, track_ppg
from .rate import Reading
from .window import Flags, Floats

_PPG_HZ = 100
_MOTION_HZ = 50
_ECG_GONE = EcgSecond(Reading("ecg", "gap"), "gap")
_RECALLED_S = 14
"""A second lead begins this far back, to learn its beats from before the doubt."""
_RECALLED = _RECALLED_S * ECG_HZ
_DOUBTED = ("poor_signal", "no_beats", "chaotic_rhythm")


class EcgSource(msgspec.Struct):
    """The wearer's ECG over all its comings and goings."""

    last_seen_s: int | None = None
    delay_s: float = 0.0
    track: EcgTrack | None = None
    earlier: EcgTrack | None = None
    """What the last track knew, while there is none."""

    def carried(self) -> "EcgSource":
        """The source of a new segment or watch of the same wearer."""
        return EcgSource(earlier=self.track.resumed(0) if self.track else self.earlier)

    def read(self, after_s: int, ecg: Samples, models: Models) -> Asking[list[EcgSecond | None]]:
        """One entry for each second of `ecg`, describing the second `LOOK_AHEAD_S` before it."""
        was_seen = self.last_seen_s is not None
        runs, self.last_seen_s = worn_runs(ecg.quality, after_s, self.last_seen_s)
        self.delay_s = ecg.delay_s or self.delay_s
        clipped = np.zeros(len(ecg.values), np.uint8) if ecg.clipped is None else ecg.clipped
        seconds: list[EcgSecond | None] = []
        for followed, first, end in runs:
            if not followed:
                self.earlier = self.carried().earlier
                self.track = None
                seconds += [_ECG_GONE if was_seen else None] * (end - first)
                continue
            was_seen = True
            part = slice(first * ECG_HZ, end * ECG_HZ)
            if self.track is None:
                begin = self.earlier.resumed if self.earlier else EcgTrack
                self.track = begin(after_s + first)
                self.earlier = None
            seconds += yield from self.track.advance(
                after_s + first,
                ecg.values[part],
                clipped[part],
                ecg.quality[first:end],
                self.delay_s,
                models,
            )
        return seconds


class SecondLead(msgspec.Struct):
    """Another ECG lead. It is only kept, until the first one is in doubt."""

    recent_mv: Floats = msgspec.field(default_factory=lambda: np.empty(0, np.float32))
    clipped: Flags = msgspec.field(default_factory=lambda: np.empty(0, np.uint8))
    quality: bytes = b""
    track: EcgTrack | None = None
    wanted_until_s: int = 0

    def read(
        self, after_s: int, ecg: Samples, first: Sequence[EcgSecond | None], models: Models
    ) -> Asking[list[EcgSecond | None]]:
        """Describe the seconds in which the `first` lead is in doubt, and some after them."""
        clipped = np.zeros(len(ecg.values), np.uint8) if ecg.clipped is None else ecg.clipped
        values = np.append(self.recent_mv, ecg.values)
        clipped = np.append(self.clipped, clipped)
        quality = self.quality + ecg.quality
        kept_s = len(self.quality)
        self.recent_mv = values[-_RECALLED:]
        self.clipped = clipped[-_RECALLED:]
        self.quality = quality[-_RECALLED_S:]
        seconds: list[EcgSecond | None] = []
        for index, lead in enumerate(first, 1):
            end = kept_s + index
            arrived_s = after_s + index
            is_doubted = lead and (
                lead.status in _DOUBTED or lead.chaotic_s or (lead.no_beat_s or 0) > 2
            )
            if is_doubted and quality[end - 1] != QUALITY_GAP:
                self.wanted_until_s = arrived_s + _RECALLED_S
            if arrived_s >= self.wanted_until_s:
                self.track = None
                seconds.append(None)
                continue
            start = end - 1 if self.track else max(0, end - _RECALLED_S)
            from_s = arrived_s - (end - start)
            part = slice(start * ECG_HZ, end * ECG_HZ)
            self.track = self.track or EcgTrack(from_s)
            found = yield from self.track.advance(
                from_s, values[part], clipped[part], quality[start:end], ecg.delay_s, models
            )
            seconds.append(found[-1])
        return seconds


class PpgSource(msgspec.Struct):
    """The wearer's PPG, with the motion and skin temperature of the same site."""

    last_seen_s: int | None = None
    site: str = ""
    track: PpgState | None = None

    def read(self, step: Step, seconds: int) -> list[Reading | None]:
        """One entry for each second, describing the second `LOOK_AHEAD_S` before it."""
        ppg = best_of(step.samples(pb.KIND_PPG), seconds, _PPG_HZ)
        was_seen = self.last_seen_s is not None
        runs, self.last_seen_s = worn_runs(ppg.quality, step.after_s, self.last_seen_s)
        self.site = ppg.site or self.site
        channels = [
            ppg,
            self._beside(step.samples(pb.KIND_ACCELERATION), seconds, _MOTION_HZ, 3),
            self._beside(step.samples(pb.KIND_SKIN_TEMPERATURE), seconds, 1, 1),
        ]
        readings: list[Reading | None] = []
        for followed, first, end in runs:
            if not followed:
                self.track = None
                readings += [Reading("ppg", "gap") if was_seen else None] * (end - first)
                continue
            was_seen = True
            self.track = self.track or PpgState()
            pulse, acc_g, skin_temp_c = (
                c.values[first * c.rate_hz : end * c.rate_hz] if c else None for c in channels
            )
            assert pulse is not None
            found = track_ppg(
                self.track, step.after_s + first, pulse, acc_g, skin_temp_c=skin_temp_c
            )
            readings += [Reading("ppg", "warming_up")] * (end - first - len(found))
            swings = np.nan_to_num(np.ptp(pulse.reshape(-1, _PPG_HZ), axis=1)).tolist()
            readings += map(self._reading, found, swings[len(swings) - len(found) :])
        return readings

    def _beside(
        self, channels: list[Samples], seconds: int, rate_hz: int, axes: int
    ) -> Samples | None:
        near = [channel for channel in channels if channel.site == self.site] or channels
        return best_of(near[:1], seconds, rate_hz, axes) if near else None

    def _reading(self, second: PpgSecond, swing: float) -> Reading:
        beats = tuple(
            Beat(
                time_s=time_s,
                interval_ms=interval_ms if np.isfinite(interval_ms) else None,
                confidence=second.quality,
                source="ppg",
            )
            for time_s, interval_ms in zip(second.beats_s, second.intervals_ms, strict=True)
        )
        reason = "gap" if second.reason == "no_signal" else second.reason
        quick_bpm = None if second.tracked else second.heart_rate_bpm
        return Reading(
            "ppg", reason, second.heart_rate_bpm, quick_bpm, second.quality, beats, "", swing
        )
