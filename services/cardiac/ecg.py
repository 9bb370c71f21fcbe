"""Follows one ECG: its beats, its rate, and whether a silence means that the heart has stopped."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.stage.requests import Asking
from buddyline.v1.signals_pb2 import QUALITY_GAP, QUALITY_LEAD_OFF

from .beats import GUESSED, Chain, Complexes, Found
from .classical import classical_beats, looks_like_fibrillation, new_classical_memory
from .features import ECG_HZ
from .network import RECOVERY_S, NetworkState, Opinion, ask_network, network_beats
from .rate import RATE_WINDOW_S, Reading, quick_rate, window_rate
from .window import LOOK_AHEAD_S, WINDOW_S, Flags, Floats, append_without_gaps, survey_second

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
    recent_blind: Flags = msgspec.field(default_factory=lambda: np.ones(_KEPT, np.uint8))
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
    unsure_s: int = 0
    """The last second in which a beat may have gone unseen."""
    clipped_s: int = -(10**9)
    """The last second in which the classical detector met saturation or a gap."""
    chaotic_s: int = 0
    degraded_s: int = -(10**9)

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
                blind[_KEPT + second * ECG_HZ :][:ECG_HZ] = 1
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
        times_s = [self.last_beat_s, *(found.time_s for found in self.pending)]
        unexplained_mv, range_mv, mean_mv, blind_s, blind_run_s = survey_second(
            window.ecg_mv, window.blind, np.array([(t - window.start_s) * ECG_HZ for t in times_s])
        )
        pinned = usual.is_at_rail(range_mv, mean_mv)
        hiding = pinned or blind_s > 0.1 or usual.slope_mv == 0
        loudness = 1.0 if hiding else unexplained_mv / usual.slope_mv
        chain.loudest = max(chain.loudest, loudness)
        if blind_run_s > _LONGEST_BRIDGE_S:
            chain.cut()
        beats = []
        while self.pending and self.pending[0].time_s <= time_s:
            beats.append(chain.add(self.pending.pop(0), loudness))
            self.last_beat_s = beats[-1].time_s

        fault = ""
        if quality == QUALITY_GAP:
            fault = "gap"
        elif pinned or quality == QUALITY_LEAD_OFF or (blind_s == 1 and range_mv == 0):
            fault = "lead_off"
        if blind_s and opinion is None:
            self.clipped_s = time_s
        misled = time_s - self.clipped_s < _MISLED_S
        chaotic = not (fault or misled) and self._is_chaotic(window, opinion)
        self.chaotic_s = self.chaotic_s + 1 if chaotic else 0
        no_beat_s = None
        swaying = time_s - self.last_beat_s > 1.5 and range_mv > _STEADY * usual.height_mv
        if fault or chaotic or swaying or misled or loudness > _QUIET:
            self.unsure_s = time_s
        else:
            no_beat_s = time_s - max(self.last_beat_s, self.unsure_s)

        rate_bpm, certainty = window_rate(chain.spans, time_s)
        stopped = no_beat_s is not None and no_beat_s >= _NO_BEATS_S
        if stopped or certainty < _LEAST_QUALITY or (fault and time_s - self.last_beat_s > 2):
            rate_bpm = None
        status = self._status(time_s, fault, rate_bpm is not None, no_beat_s, range_mv)
        if rate_bpm is None:
            reading = Reading("ecg", status, beats=tuple(beats))
        else:
            quick_bpm = quick_rate(chain.spans, time_s)
            reading = Reading("ecg", "", rate_bpm, quick_bpm, certainty, tuple(beats))
        degraded = time_s - self.degraded_s < RECOVERY_S + RATE_WINDOW_S
        version = opinion.version if opinion else None
        return EcgSecond(
            reading, status, no_beat_s, None if fault else self.chaotic_s, degraded, version
        )

    def _is_chaotic(self, window: _Window, opinion: Opinion | None) -> bool:
        if opinion is None:
            return looks_like_fibrillation(window.ecg_mv)
        return opinion.chaos > (0.2 if self.chaotic_s else 0.7)

    def _status(
        self, time_s: int, fault: str, has_rate: bool, no_beat_s: float | None, range_mv: float
    ) -> str:
        if self.chaotic_s >= 2:
            return "chaotic_rhythm"
        if has_rate:
            return "good"
        if fault:
            return fault
        if no_beat_s is not None and no_beat_s >= 2:
            return "no_beats"
        if range_mv == 0 and self.complexes.height_mv == 0:
            return "flat"
        return "warming_up" if time_s - self.first_s < RATE_WINDOW_S else "poor_signal"
