"""Follows one ECG: its beats, its rate, and whether a silence means that the heart has stopped."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.stage.requests import Asking
from buddyline.v1.cardiac_pb2 import Beat
from buddyline.v1.signals_pb2 import QUALITY_GAP, QUALITY_LEAD_OFF

from .beats import CERTAIN, FAINTEST_HEIGHT_MV, FAINTEST_SLOPE_MV, GUESSED, Chain, Complexes, Found
from .classical import classical_beats, looks_like_fibrillation, new_classical_memory
from .features import ECG_HZ
from .network import RECOVERY_S, NetworkState, Opinion, ask_network, network_beats
from .rate import RATE_WINDOW_S, Reading, quick_rate, window_rate
from .window import (
    CLIPPED,
    LOOK_AHEAD_S,
    MISSING,
    WINDOW_S,
    Flags,
    Floats,
    append_without_gaps,
    median_slope,
    survey_second,
    tallest_hump,
)

_KEPT = (WINDOW_S - 1) * ECG_HZ
_QUIET = 0.4
"""A stretch whose slopes stay under this share of a QRS complex's cannot be hiding one."""
_STEADY = 0.6
"""Nor is a silence trusted if the line swings by this share of a complex's height in a second."""
_LONGEST_BRIDGE_S = 1.2
_NO_BEATS_S = 4.0
_MISLED_S = 4
"""For this long after saturation, the classical tests can tell neither silence nor chaos."""
_LEAST_QUALITY = 0.6
_STILL = 0.05
"""A line whose median slope is under this share of a complex's does not fibrillate."""
_LIVE_MV = 0.002
"""No amplifier that is connected to a body is quieter than this."""
_LOWEST_RAIL_MV = 2.0
_HUMP = 0.03
"""A P or T wave has at least this share of its QRS complex's height."""
_HUMP_ABOVE_NOISE = 5
_HUMP_LASTS_S = 5
_RESUMING_S = 2
"""An ECG that begins anew shows this much silence of its own before an earlier one is added."""


class EcgSecond(NamedTuple):
    """The ECG's reading for one second, and what only an ECG can tell."""

    reading: Reading
    status: str
    no_beat_s: float | None = None
    chaotic_s: float | None = None
    degraded: bool = False
    model_version: int | None = None


class _Window(NamedTuple):
    ecg_mv: Floats
    blind: Flags
    time_s: int
    """The end of the reported second."""
    start_s: float
    """When the first sample happened in the body."""


class EcgTrack(msgspec.Struct):
    """The state of one unbroken ECG, which began just after `first_s`."""

    first_s: int
    sign: float = 0.0
    """Makes the first sample that is not 0 positive, so swapped electrodes change nothing."""
    recent_mv: Floats | None = None
    recent_blind: Flags = msgspec.field(default_factory=lambda: np.full(_KEPT, MISSING, np.uint8))
    recent_quality: bytes = bytes(LOOK_AHEAD_S)
    network: NetworkState = msgspec.field(default_factory=NetworkState)
    classical: NDArray[np.float64] | None = None
    """The classical detector's memory, while it is the one in use."""
    complexes: Complexes = msgspec.field(default_factory=Complexes)
    chain: Chain = msgspec.field(default_factory=Chain)
    mass: float = 0.0
    pending: list[Found] = []
    """Beats that were found ahead of the reported second."""
    last_beat_s: float = -1e9
    clipped_s: int = -(10**9)
    """The last second in which the classical detector met saturation."""
    chaotic_s: int = 0
    degraded_s: int = -(10**9)
    silent_s: float = 0.0
    """The time that was seen to hold no beat, since the last beat or doubt. Gaps only pause it."""
    hump_s: int = -(10**9)
    """The last second with a P or T wave whose beat was not seen."""

    def resumed(self, first_s: int) -> "EcgTrack":
        """A track for the same heart after a break, which goes on with what this one knew."""
        return EcgTrack(
            first_s,
            sign=self.sign,
            complexes=self.complexes.carried(),
            chain=Chain(interval_s=self.chain.interval_s),
            chaotic_s=self.chaotic_s,
            silent_s=self.silent_s,
        )

    def advance(
        self,
        after_s: int,
        ecg_mv: Floats,
        clipped: Flags,
        quality: bytes,
        delay_s: float,
        model: str | None,
    ) -> Asking[list[EcgSecond]]:
        """Take whole seconds of ECG, and describe as many seconds, `LOOK_AHEAD_S` earlier.

        Without a `model`, the classical detector finds the beats.
        """
        if self.sign == 0:
            signs = np.sign(ecg_mv[np.isfinite(ecg_mv) & (ecg_mv != 0)])
            self.sign = float(signs[0]) if len(signs) else 0.0
        if self.recent_mv is None:
            first_mv = ecg_mv[np.isfinite(ecg_mv).argmax()] * self.sign
            self.recent_mv = np.full(_KEPT, np.nan_to_num(first_mv, posinf=0, neginf=0), np.float32)
        signal, blind = (
            np.empty(_KEPT + len(ecg_mv), np.float32),
            np.empty(_KEPT + len(ecg_mv), np.uint8),
        )
        signal[:_KEPT], blind[:_KEPT], blind[_KEPT:] = self.recent_mv, self.recent_blind, clipped
        append_without_gaps(signal, blind, ecg_mv, self.sign)
        for second, status in enumerate(quality):
            if status == QUALITY_LEAD_OFF:
                blind[_KEPT + second * ECG_HZ :][:ECG_HZ] = CLIPPED
        opinions: Sequence[Opinion | None] = [None] * len(quality)
        if model:
            opinions = yield from ask_network(self.network, model, signal[_KEPT:])
        quality = self.recent_quality + quality
        self.recent_mv, self.recent_blind = signal[-_KEPT:], blind[-_KEPT:]
        self.recent_quality = quality[-LOOK_AHEAD_S:]
        seconds = []
        for index, opinion in enumerate(opinions):
            time_s = after_s + index + 1 - LOOK_AHEAD_S
            part = slice(index * ECG_HZ, (index + WINDOW_S) * ECG_HZ)
            window = _Window(signal[part], blind[part], time_s, time_s - 2 - delay_s)
            if model and opinion is None:
                self.degraded_s = time_s
            yield None
            self._find_beats(window, opinion)
            yield None
            seconds.append(self._describe(window, quality[index], opinion))
        return seconds

    def _find_beats(self, window: _Window, opinion: Opinion | None) -> None:
        if (opinion is None) == (self.classical is None):  # The detectors' counts do not add up.
            self.classical = new_classical_memory() if opinion is None else None
            for early in self.pending:
                early.confidence = min(early.confidence, GUESSED / 2)
            self.chain.cut()
        if opinion is not None:
            picked, self.mass = network_beats(opinion.beat, self.mass)
            candidates = picked.tolist()
        else:
            assert self.classical is not None
            picks = classical_beats(window.ecg_mv, self.classical).tolist()
            candidates = [(at, sure, self.mass + n) for n, (at, sure) in enumerate(picks, 1)]
            self.mass += len(picks)
        for at, confidence, mass in candidates:
            found = self.complexes.examine(
                window.ecg_mv,
                window.blind,
                window.start_s,
                int(at),
                confidence,
                mass,
                wary=opinion is None,
            )
            if found and found.time_s > self.first_s:
                self.pending.append(found)

    def _describe(self, window: _Window, quality: int, opinion: Opinion | None) -> EcgSecond:
        time_s, usual, chain = window.time_s, self.complexes, self.chain
        if time_s <= self.first_s:
            return EcgSecond(Reading("ecg", "warming_up"), "warming_up")
        seen_s = self._note_gaps(window)
        times_s = [self.last_beat_s, *(found.time_s for found in self.pending if not found.in_gap)]
        beats_at = np.array([(t - window.start_s) * ECG_HZ for t in times_s])
        unexplained_mv, range_mv, mean_mv, clipped_s, clipped_run_s = survey_second(
            window.ecg_mv, window.blind, beats_at
        )
        if MISSING in window.blind.tobytes():
            self._look_for_humps(window, beats_at)
        pinned = seen_s > 0 and usual.is_at_rail(range_mv, mean_mv)
        # Until there have been beats to compare it with, only a live line near 0 mV is a silence.
        is_dead = not usual.slope_mv and (range_mv < _LIVE_MV or abs(mean_mv) > _LOWEST_RAIL_MV)
        hiding = pinned or clipped_s > 0.1 or (is_dead and seen_s > 0.1)
        loudness = 1.0 if hiding else unexplained_mv / (usual.slope_mv or FAINTEST_SLOPE_MV)
        chain.loudest = max(chain.loudest, loudness)
        if clipped_run_s > _LONGEST_BRIDGE_S:
            chain.cut()
        self.silent_s += seen_s
        beats = self._take_beats(time_s, loudness)

        is_off = pinned or quality == QUALITY_LEAD_OFF or (clipped_s == 1 and range_mv == 0)
        fault = "gap" if quality == QUALITY_GAP else "lead_off" if is_off else ""
        if clipped_s and opinion is None:
            self.clipped_s = time_s
        misled = time_s - self.clipped_s < _MISLED_S
        if is_off or misled:
            self.chaotic_s = 0
        elif not fault:
            self._count_chaos(window, opinion, beats)
        swaying = time_s - self.last_beat_s > 1.5 and range_mv > _STEADY * (
            usual.height_mv or FAINTEST_HEIGHT_MV
        )
        no_beat_s = None
        if is_off or (self.chaotic_s and not fault) or swaying or misled or loudness > _QUIET:
            self.silent_s = 0.0
        elif not self._may_have_lost_beats(window) and not fault:
            no_beat_s = self.silent_s

        rate_bpm, certainty = window_rate(chain.spans, time_s, chain.gaps)
        quick_bpm = quick_rate(chain.spans, time_s, chain.gaps)
        if rate_bpm is None and chain.gaps.between(time_s - RATE_WINDOW_S, time_s):
            rate_bpm, certainty = quick_bpm, _LEAST_QUALITY  # A slow heart needs a longer look.
        stopped = self.silent_s >= _NO_BEATS_S
        if stopped or certainty < _LEAST_QUALITY or (fault and time_s - self.last_beat_s > 2):
            rate_bpm = None
        status = self._status(time_s, fault, rate_bpm is not None, no_beat_s, range_mv)
        if rate_bpm is None:
            reading = Reading("ecg", status, beats=tuple(beats))
        else:
            reading = Reading("ecg", "", rate_bpm, quick_bpm, certainty, tuple(beats))
        degraded = time_s - self.degraded_s < RECOVERY_S + RATE_WINDOW_S
        version = opinion.version if opinion else None
        return EcgSecond(
            reading, status, no_beat_s, None if fault else self.chaotic_s, degraded, version
        )

    def _note_gaps(self, window: _Window) -> float:
        """Remember what is missing of the reported second, and give how much of it arrived."""
        gaps, second = self.chain.gaps, window.blind[ECG_HZ : 2 * ECG_HZ]
        gaps.forget(window.time_s)
        if MISSING not in second.tobytes():
            return 1.0
        edges = np.flatnonzero(np.diff(second == MISSING, prepend=False, append=False))
        for start_s, end_s in (window.start_s + 1 + edges.reshape(-1, 2) / ECG_HZ).tolist():
            gaps.add(start_s, end_s)
        return float(np.mean(second != MISSING))

    def _look_for_humps(self, window: _Window, beats_at: NDArray[np.float64]) -> None:
        hump_mv = tallest_hump(window.ecg_mv, window.blind, beats_at)
        least_mv = _HUMP * self.complexes.height_mv
        noise_mv = _HUMP_ABOVE_NOISE * median_slope(window.ecg_mv, window.blind)
        if hump_mv > max(least_mv, noise_mv):
            self.hump_s = window.time_s
        if self.hump_s == window.time_s or noise_mv > 4 * least_mv:
            self.chain.wavy_s = window.time_s

    def _take_beats(self, time_s: int, loudness: float) -> list[Beat]:
        beats = []
        while self.pending and self.pending[0].time_s <= time_s:
            found = self.pending.pop(0)
            beats.append(self.chain.add(found, loudness))
            if not found.in_gap:
                self.last_beat_s = found.time_s
                self.silent_s = time_s - found.time_s - self.chain.gaps.lost_s(found.time_s, time_s)
        return beats

    def _may_have_lost_beats(self, window: _Window) -> bool:
        """Whether the silence may be the link's: losses can fall in step with the beats.

        Then the gaps lie where beats were due, and P or T waves show between them.
        """
        time_s, chain = window.time_s, self.chain
        if self.last_beat_s < self.first_s and time_s - self.first_s < _RESUMING_S:
            return True
        if not chain.gaps.between(self.last_beat_s, time_s):
            return False
        if time_s - self.hump_s >= _HUMP_LASTS_S:
            return False
        since_s = self.last_beat_s if self.last_beat_s > self.first_s else self.first_s
        interval_s = chain.interval_s if self.last_beat_s > self.first_s else 0.0
        return chain.gaps.could_hide_rhythm(since_s, time_s, interval_s)

    def _count_chaos(self, window: _Window, opinion: Opinion | None, beats: list[Beat]) -> None:
        """Beside a gap, only a certain beat ends a chaotic rhythm: the tests are unsure there."""
        has_gap = MISSING in window.blind.tobytes()
        if opinion is None:
            arrived_mv = window.ecg_mv[window.blind != MISSING] if has_gap else window.ecg_mv
            is_chaotic = len(arrived_mv) >= 1.5 * ECG_HZ and looks_like_fibrillation(arrived_mv)
        else:
            is_chaotic = opinion.chaos > (0.2 if self.chaotic_s else 0.7)
        if is_chaotic:
            self.chaotic_s += 1
        elif self.chaotic_s:
            has_beat = any(beat.confidence >= CERTAIN and not beat.bridged for beat in beats)
            if not has_gap or has_beat or self._is_still(window):
                self.chaotic_s = 0

    def _is_still(self, window: _Window) -> bool:
        usual_mv = self.complexes.slope_mv or FAINTEST_SLOPE_MV
        return median_slope(window.ecg_mv, window.blind) < _STILL * usual_mv

    def _status(
        self, time_s: int, fault: str, has_rate: bool, no_beat_s: float | None, range_mv: float
    ) -> str:
        if self.chaotic_s >= 2 and not fault:
            return "chaotic_rhythm"
        if has_rate:
            return "good"
        if fault:
            return fault
        if no_beat_s is not None and no_beat_s >= 2:
            return "no_beats"
        if range_mv == 0 and self.complexes.height_mv == 0:
            return "flat"
        long_gaps_s = [b for a, b in self.chain.gaps.recent if b - a > _NO_BEATS_S]
        began_s = max([self.first_s, *long_gaps_s])
        return "warming_up" if time_s - began_s < RATE_WINDOW_S else "poor_signal"
