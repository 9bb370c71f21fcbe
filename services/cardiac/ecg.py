"""Follows one ECG: its beats, its rate, and whether a silence means that the heart has stopped."""

from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.stage.requests import SIDE_BY_SIDE, Asking
from buddyline.v1.cardiac_pb2 import Beat
from buddyline.v1.signals_pb2 import QUALITY_GAP, QUALITY_LEAD_OFF

from .beats import CERTAIN, FAINTEST_HEIGHT_MV, FAINTEST_SLOPE_MV, GUESSED, Chain, Complexes, Found
from .chaos import SUSPECT, Chaos, judge_chaos
from .classical import LIKELY, classical_beats, new_classical_memory, racing_beats, wide_beats
from .features import ECG_HZ
from .kinds import Families
from .network import RECOVERY_S, Models, NetworkState, Opinion, ask_network, network_beats
from .pacing import has_new_spike, spike_before, without_spikes
from .rate import RATE_WINDOW_S, Reading, quick_rate, window_rate
from .rhythm import Rhythm
from .runs import Run
from .silence import Silence
from .window import (
    CLIPPED,
    LOOK_AHEAD_S,
    MISSING,
    SEARCH_FROM,
    SEARCH_TO,
    WINDOW_S,
    Flags,
    Floats,
    Window,
    append_without_gaps,
    median_slope,
    survey_second,
)

_KEPT = (WINDOW_S - 1) * ECG_HZ
_NO_SPIKES = np.empty((0, 2))
_NO_CHAOS = Chaos()
_QUIET = 0.4
"""A stretch whose slopes stay under this share of a QRS complex's cannot be hiding one."""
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
_FINEST = 0.08
"""The finest fibrillation has this share of a QRS complex's height."""
_MAY_RACE_S = 0.6
"""A rhythm that is counted by halves shows intervals shorter than this."""
_RUN_IS_RHYTHM = 3
_REPEATED = 0.9
"""The confidence in a beat that was found as one of several like waves."""
_WIDE_SHARE = 0.4
"""A wide beat has at least this share of the usual height, which no P wave has."""


class EcgSecond(msgspec.Struct, frozen=True, gc=False):
    """The ECG's reading for one second, and what only an ECG can tell."""

    reading: Reading
    status: str
    no_beat_s: float | None = None
    chaotic_s: float | None = None
    degraded: bool = False
    model_version: int | None = None
    run_beats: int = 0
    run_s: float = 0.0
    """The beats and the length of a ventricular run at over 100 bpm."""
    unproven_s: float | None = None
    """The time since the last certain beat, if there has been one."""

    @property
    def is_ventricular(self) -> bool:
        return bool(self.chaotic_s) or self.reading.rhythm == "ventricular"


class _Survey(msgspec.Struct, frozen=True, gc=False):
    """What the reported second's samples show, whatever their beats."""

    range_mv: float
    loudness: float
    """The steepest slope that no beat explains, as a share of a QRS complex's."""
    is_off: bool
    is_clipped: bool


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
    silence: Silence = msgspec.field(default_factory=Silence)
    families: Families = msgspec.field(default_factory=Families)
    run: Run = msgspec.field(default_factory=Run)
    rhythm: Rhythm = msgspec.field(default_factory=Rhythm)
    is_racing: bool = False
    """The beats come from a search for one repeated wave."""
    is_plain: bool = False
    """The newest beats were all certain, and of the wearer's usual shape."""
    certain_s: float | None = None
    spiky_until_s: int = -(10**9)

    def resumed(self, first_s: int) -> "EcgTrack":
        """A track for the same heart after a break, which goes on with what this one knew."""
        return EcgTrack(
            first_s,
            sign=self.sign,
            complexes=self.complexes.carried(),
            chain=Chain(interval_s=self.chain.interval_s),
            chaotic_s=self.chaotic_s,
            silence=Silence(self.silence.length_s),
            families=self.families,
        )

    def advance(
        self,
        after_s: int,
        ecg_mv: Floats,
        clipped: Flags,
        quality: bytes,
        delay_s: float,
        models: Models,
    ) -> Asking[list[EcgSecond]]:
        """Take whole seconds of ECG, and describe as many seconds, `LOOK_AHEAD_S` earlier."""
        if self.sign == 0:
            signs = np.sign(ecg_mv[np.isfinite(ecg_mv) & (ecg_mv != 0)])
            self.sign = float(signs[0]) if len(signs) else 0.0
        if self.recent_mv is None:
            first_mv = ecg_mv[np.isfinite(ecg_mv).argmax()] * self.sign
            self.recent_mv = np.full(_KEPT, np.nan_to_num(first_mv, posinf=0, neginf=0), np.float32)
        signal = np.empty(_KEPT + len(ecg_mv), np.float32)
        blind = np.empty(_KEPT + len(ecg_mv), np.uint8)
        signal[:_KEPT] = self.recent_mv
        blind[:_KEPT] = self.recent_blind
        blind[_KEPT:] = clipped
        append_without_gaps(signal, blind, ecg_mv, self.sign)
        for second, status in enumerate(quality):
            if status == QUALITY_LEAD_OFF:
                blind[_KEPT + second * ECG_HZ :][:ECG_HZ] = CLIPPED
        opinions: Sequence[Opinion | None] = [None] * len(quality)
        if models.beats:
            opinions = yield from ask_network(self.network, models.beats, signal[_KEPT:])
        quality = self.recent_quality + quality
        self.recent_mv = signal[-_KEPT:]
        self.recent_blind = blind[-_KEPT:]
        self.recent_quality = quality[-LOOK_AHEAD_S:]
        seconds = []
        for index, opinion in enumerate(opinions):
            time_s = after_s + index + 1 - LOOK_AHEAD_S
            part = slice(index * ECG_HZ, (index + WINDOW_S) * ECG_HZ)
            cleaned_mv = signal[part]
            spikes = _NO_SPIKES
            if time_s < self.spiky_until_s or has_new_spike(cleaned_mv):
                cleaned_mv, spikes = without_spikes(cleaned_mv)
                self.spiky_until_s = time_s + 2 * bool(len(spikes))
            flags = blind[part]
            start_s = time_s - 2 - delay_s
            window = Window(cleaned_mv, flags, time_s, start_s, spikes, MISSING in flags.tobytes())
            if models.beats and opinion is None:
                self.degraded_s = time_s
            yield SIDE_BY_SIDE
            yield from self._find_beats(window, opinion, models.kinds)
            yield SIDE_BY_SIDE
            seconds.append((yield from self._describe(window, quality[index], opinion, models)))
        return seconds

    def _candidates(self, window: Window, opinion: Opinion | None) -> list[list[float]]:
        """The sample, confidence and running count of what may be beats in the search range."""
        mass = self.mass
        has_changed = (opinion is None) == (self.classical is None)
        if has_changed:
            self.classical = new_classical_memory() if opinion is None else None
        if opinion is not None:
            picked, self.mass = network_beats(opinion.beat, mass)
            picks = picked.tolist()
        else:
            assert self.classical is not None
            picks = classical_beats(window.ecg_mv, self.classical).tolist()
        may_race = self.is_racing or not self.is_plain or self.chain.interval_s < _MAY_RACE_S
        racing = racing_beats(window.ecg_mv).tolist() if may_race or not picks else []
        if racing:
            picks = [[at, _REPEATED] for at in racing if SEARCH_FROM <= at < SEARCH_TO]
        elif opinion is not None and (racing := self._wide_beats(window, picked)):
            likely = [pick[:2] for pick in picks if pick[1] >= LIKELY]
            picks = sorted(likely + [[at, _REPEATED] for at in racing])
        if racing or opinion is None:
            picks = [[at, sure, mass + n] for n, (at, sure) in enumerate(picks, 1)]
            self.mass = mass + len(picks)
        self.is_racing = bool(racing)
        if has_changed:  # The detectors' counts do not add up.
            for early in self.pending:
                early.confidence = min(early.confidence, GUESSED / 2)
            self.chain.cut()
        return picks  # type: ignore[no-any-return]

    def _wide_beats(self, window: Window, picked: NDArray[np.float64]) -> list[int]:
        """Those that are not the P, QRS or T wave of a beat that the network has `picked`."""
        usual = self.complexes
        last_at = -1e3 if self.is_racing else (usual.last_s - window.start_s) * ECG_HZ
        least_mv = _WIDE_SHARE * (usual.height_mv or FAINTEST_HEIGHT_MV)
        found: list[int] = wide_beats(window.ecg_mv, least_mv, picked, last_at).tolist()
        return found

    def _find_beats(self, window: Window, opinion: Opinion | None, model: str) -> Asking[None]:
        usual = self.complexes
        unanswered = 0
        is_plain = None
        for position, confidence, mass in self._candidates(window, opinion):
            at = usual.paced_peak(window, int(position)) if len(window.spikes) else int(position)
            if at is None:
                unanswered += 1
                continue
            last_s = usual.last_s
            found = usual.examine(window, at, confidence, mass - unanswered, wary=opinion is None)
            if found is None or found.time_s <= self.first_s:
                continue
            if not found.bridged:
                at = round((found.time_s - window.start_s) * ECG_HZ)
                spike_mv = spike_before(window.spikes, at)[1] if len(window.spikes) else 0.0
                found.verdict = yield from self.families.judge(
                    window.ecg_mv, at, found.time_s - last_s, spike_mv, model
                )
            is_plain = is_plain is not False and found.verdict.is_usual and confidence >= CERTAIN
            self.pending.append(found)
        self.mass -= unanswered
        if is_plain is not None:
            self.is_plain = is_plain

    def _describe(
        self, window: Window, quality: int, opinion: Opinion | None, models: Models
    ) -> Asking[EcgSecond]:
        time_s = window.time_s
        silence = self.silence
        if time_s <= self.first_s:
            return EcgSecond(Reading("ecg", "warming_up"), "warming_up")
        survey = self._survey(window, quality)
        fault = "gap" if quality == QUALITY_GAP else "lead_off" if survey.is_off else ""
        if survey.is_clipped and opinion is None:
            self.clipped_s = time_s
        misled = time_s - self.clipped_s < _MISLED_S
        chaos = _NO_CHAOS
        is_odd = self._is_odd(time_s, survey)
        if not fault and (is_odd or self.chaotic_s or opinion is None or opinion.chaos > SUSPECT):
            chaos = yield from judge_chaos(
                window,
                opinion,
                models.fibrillation,
                was_chaotic=self.chaotic_s > 0,
                is_odd=is_odd,
                is_misled=misled,
            )
        if not fault:
            self.run.weigh(chaos.ventricular)
        beats, is_run, run_beats, run_s = self._take_beats(time_s, survey.loudness)
        if chaos.is_chaotic:
            self.chaotic_s += 1
        elif survey.is_off or (self.chaotic_s and not fault and self._ends_chaos(window, beats)):
            self.chaotic_s = 0
        is_pulseless = self.chaotic_s >= 2 and (chaos.is_pulseless or self.is_racing)

        no_beat_s = None
        next_s = self.pending[0].time_s if self.pending else np.inf
        is_between_beats = time_s - self.last_beat_s > 1.5 and next_s - time_s > 0.2
        if (
            survey.is_off
            or misled
            or survey.loudness > _QUIET
            or (is_between_beats and silence.is_doubtful(window, survey.range_mv, self.complexes))
        ):
            silence.length_s = 0.0
        elif not (
            fault
            or self.chaotic_s >= 2
            or silence.may_be_loss(time_s, self.first_s, self.last_beat_s, self.chain)
        ):
            no_beat_s = silence.ended_s or silence.length_s

        is_lost = bool(fault) and time_s - self.last_beat_s > 2
        has_rate = not (is_pulseless or is_lost or silence.length_s >= _NO_BEATS_S)
        rate_bpm, quick_bpm, certainty = self._rates(time_s) if has_rate else (None, None, 0.0)
        status = self._status(time_s, fault, rate_bpm is not None, no_beat_s, survey.range_mv)
        if self.rhythm.is_due(time_s):
            yield from self.rhythm.judge(time_s, models.rhythm)
        rhythm = self.rhythm.name
        if status == "chaotic_rhythm" or is_run:
            rhythm = "ventricular"
        elif rate_bpm is None:
            rhythm = ""
        reason = status if rate_bpm is None else ""
        return EcgSecond(
            Reading("ecg", reason, rate_bpm, quick_bpm, certainty, tuple(beats), rhythm),
            status,
            no_beat_s,
            None if fault else self.chaotic_s,
            time_s - self.degraded_s < RECOVERY_S + RATE_WINDOW_S,
            opinion.version if opinion else None,
            run_beats,
            run_s,
            None if self.certain_s is None else time_s - self.certain_s,
        )

    def _survey(self, window: Window, quality: int) -> _Survey:
        usual = self.complexes
        chain = self.chain
        seen_s = self._note_gaps(window)
        times_s = [self.last_beat_s, *(found.time_s for found in self.pending if not found.in_gap)]
        beats_at = np.array([(t - window.start_s) * ECG_HZ for t in times_s])
        if len(window.spikes):  # What is left of them is no noise.
            beats_at = np.append(beats_at, window.spikes[:, 0])
        unexplained_mv, range_mv, mean_mv, clipped_s, clipped_run_s = survey_second(
            window.ecg_mv, window.blind, beats_at
        )
        self.silence.go_on(seen_s)
        if window.has_gap:
            self.silence.look_for_humps(window, beats_at, usual, chain)
        pinned = seen_s > 0 and usual.is_at_rail(range_mv, mean_mv)
        # Until there have been beats to compare it with, only a live line near 0 mV is a silence.
        is_dead = not usual.slope_mv and (range_mv < _LIVE_MV or abs(mean_mv) > _LOWEST_RAIL_MV)
        hiding = pinned or clipped_s > 0.1 or (is_dead and seen_s > 0.1)
        loudness = 1.0 if hiding else unexplained_mv / (usual.slope_mv or FAINTEST_SLOPE_MV)
        chain.loudest = max(chain.loudest, loudness)
        if clipped_run_s > _LONGEST_BRIDGE_S:
            chain.cut()
        is_off = pinned or quality == QUALITY_LEAD_OFF or (clipped_s == 1 and range_mv == 0)
        return _Survey(range_mv, loudness, is_off, clipped_s > 0)

    def _rates(self, time_s: int) -> tuple[float | None, float | None, float]:
        """The rate, the quick rate and their quality."""
        spans = self.chain.spans
        gaps = self.chain.gaps
        rate_bpm, certainty = window_rate(spans, time_s, gaps)
        quick_bpm = quick_rate(spans, time_s, gaps)
        if rate_bpm is None and gaps.between(time_s - RATE_WINDOW_S, time_s):
            # A slow heart needs a longer look.
            rate_bpm = quick_bpm
            certainty = _LEAST_QUALITY
        if rate_bpm is None or certainty < _LEAST_QUALITY:
            return None, None, 0.0
        return rate_bpm, quick_bpm, certainty

    def _note_gaps(self, window: Window) -> float:
        """Remember what is missing of the reported second, and give how much of it arrived."""
        gaps = self.chain.gaps
        if gaps.recent:
            gaps.forget(window.time_s)
        if not window.has_gap:
            return 1.0
        second = window.blind[ECG_HZ : 2 * ECG_HZ]
        edges = np.flatnonzero(np.diff(second == MISSING, prepend=False, append=False))
        for start_s, end_s in (window.start_s + 1 + edges.reshape(-1, 2) / ECG_HZ).tolist():
            gaps.add(start_s, end_s)
        return float(np.mean(second != MISSING))

    def _take_beats(self, time_s: int, loudness: float) -> tuple[list[Beat], bool, int, float]:
        """The second's beats, whether a run shows in it, and the beats and length of a fast one."""
        beats = []
        run = self.run
        gaps = self.chain.gaps
        reached = (0, 0.0)
        is_run = False
        while self.pending and self.pending[0].time_s <= time_s:
            found = self.pending.pop(0)
            beats.append(beat := self.chain.add(found, loudness))
            if found.in_gap:
                continue
            verdict = found.verdict
            interval_s = beat.interval_ms / 1000
            kind = verdict.kind
            ventricular = verdict.ventricular
            if kind == "normal" and self.rhythm.is_early(interval_s):
                kind = "supraventricular"
            if found.confidence < (0.5 if kind == "ventricular" else CERTAIN):
                kind = ""
            beat.kind = kind
            self.rhythm.add_seen(
                found.time_s, interval_s, kind, verdict.p_likeness, verdict.p_height
            )
            lost_s = gaps.lost_s(self.last_beat_s, found.time_s)
            if not found.bridged:
                ventricular *= 1 if found.confidence >= CERTAIN else 0.6
                run.add(found.time_s, ventricular, interval_s, lost_s)
            if run.count >= _RUN_IS_RHYTHM and run.is_credible():
                is_run = True
                if run.fast_beats > reached[0]:
                    reached = run.fast_beats, found.time_s - run.fast_since_s
            since_s = time_s - found.time_s - gaps.lost_s(found.time_s, time_s)
            self.silence.end(since_s, is_whole=not lost_s and self.last_beat_s > self.first_s)
            self.last_beat_s = found.time_s
            if found.confidence >= CERTAIN:
                self.certain_s = found.time_s
        if run.beats:
            run.expire(time_s, gaps.lost_s(self.last_beat_s, time_s))
            is_run |= run.count >= _RUN_IS_RHYTHM and run.is_credible()
            if run.is_new_normal():
                self.families.forget()
                run.end()
        return beats, is_run, *reached

    def _is_odd(self, time_s: int, survey: _Survey) -> bool:
        """Whether the second holds waves that are not just the wearer's usual beats."""
        is_overdue = not self.pending and time_s - self.last_beat_s > 2
        is_odd = not self.is_plain or survey.loudness > _QUIET or is_overdue
        return is_odd and survey.range_mv > _FINEST * self.complexes.height_mv

    def _ends_chaos(self, window: Window, beats: list[Beat]) -> bool:
        """Beside a gap the tests are unsure, so only a certain beat or a still line does."""
        if not window.has_gap or any(b.confidence >= CERTAIN and not b.bridged for b in beats):
            return True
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
