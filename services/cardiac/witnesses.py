"""Weighs what an ECG says of an arrest against a pulse, a second lead and running.

Chest compressions and convulsions imitate a pulse and running. So a witness counts only while it
has been heard without a break from before the ECG's finding began.
"""

from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.stage.step import Step
from buddyline.v1.frames_pb2 import KIND_ACCELERATION

from .beats import CERTAIN
from .ecg import EcgSecond
from .rate import Reading
from .window import LOOK_AHEAD_S

_TOO_LATE_S = 4
"""Once a finding has stood for this long, no witness takes it back."""
_SLOWEST_PULSE_MS = 2000
_FASTEST_PULSE_MS = 400
_STEADY_RUN_S = 8
_LOOK_EVERY_S = 5
_STRIDE_G = 0.35
"""The spread of the acceleration's size in a second of running. Walking stays under it."""
_VANISHED = 0.2
"""A pulse has vanished when the PPG keeps less than this share of its swing."""
_GONE_S = 4
_TOGETHER_S = 8
_PULSE_WAS_CLEAR_S = 60


@jit("boolean(float32[:, ::1])")
def _is_striding(acc_g: NDArray[np.float32]) -> bool:
    """Whether a second holds two to four hard steps."""
    total = 0.0
    squares = 0.0
    steps = 0
    is_up = True
    for at in range(len(acc_g)):
        size_g = np.sqrt(acc_g[at, 0] ** 2 + acc_g[at, 1] ** 2 + acc_g[at, 2] ** 2)
        total = total + size_g
        squares = squares + size_g * size_g
        steps += size_g > 1.5 and not is_up
        is_up = size_g > (1.0 if is_up else 1.5)
    spread_g = np.sqrt(squares / len(acc_g) - (total / len(acc_g)) ** 2)
    return bool(spread_g > _STRIDE_G and 2 <= steps + is_up <= 5)


class Witnesses(msgspec.Struct):
    """What the other sensors have shown of a beating heart."""

    running_s: int = 0
    alive_s: float = -1e9
    """When a witness that still counts last showed life."""
    pulse_s: float = -1e9
    pulse_swing: float = 0.0
    """The PPG's, while it had clear pulses."""
    faded_s: int = 0
    rated_s: int = 0
    """The last second in which the ECG had a rate."""

    def follow_running(self, step: Step, index: int) -> None:
        """Take a step's second. Until a run begins, a look every few seconds is enough."""
        if not self.running_s and (step.after_s + index) % _LOOK_EVERY_S:
            return
        is_late = step.header.behind_s.get("motion", 0) > LOOK_AHEAD_S
        is_running = not is_late and any(
            _is_striding(sensor.values[index * sensor.rate_hz : (index + 1) * sensor.rate_hz])
            for sensor in step.samples(KIND_ACCELERATION)
            if index < len(sensor.quality)
        )
        self.running_s = self.running_s + 1 if is_running else 0

    def weigh(
        self,
        time_s: int,
        ecg: EcgSecond,
        second_lead: EcgSecond | None,
        others: Sequence[Reading],
    ) -> EcgSecond:
        """The first lead's second, with its findings as the witnesses leave them."""
        for reading in others:
            if reading.source == "ppg":
                self._follow_pulse(time_s, reading)
        if ecg.status == "good":
            self.rated_s = time_s
            if not ecg.chaotic_s and (ecg.no_beat_s or 0) < 1:
                return ecg
        if second_lead and ecg.reading.heart_rate_bpm is None:
            ecg = _with_second_lead(ecg, second_lead)
        if ecg.run_beats and ecg.status != "good" and self.running_s >= _STEADY_RUN_S + ecg.run_s:
            ecg = replace(ecg, run_beats=0, run_s=0.0, reading=replace(ecg.reading, rhythm=""))
        claimed_s = max(ecg.no_beat_s or 0.0, ecg.chaotic_s or 0.0)
        if ecg.status == "poor_signal" and self._has_vanished():
            return _renamed(replace(ecg, no_beat_s=float(self.faded_s)), "no_beats")
        if ecg.no_beat_s is None and not ecg.chaotic_s:
            return ecg
        if min(claimed_s, time_s - self.alive_s) <= _TOO_LATE_S:
            self._hear(time_s, claimed_s, second_lead, others)
        unheard_s = max(0.0, time_s - self.alive_s)
        if unheard_s >= claimed_s or (claimed_s < 2 and not ecg.chaotic_s):
            return ecg
        if ecg.chaotic_s:
            ecg = replace(ecg, chaotic_s=float(int(unheard_s)))
        else:
            ecg = replace(ecg, no_beat_s=unheard_s if unheard_s >= 2 else None)
        is_doubted = unheard_s < 2 and ecg.status in ("no_beats", "chaotic_rhythm")
        return _renamed(ecg, "poor_signal") if is_doubted else ecg

    def _hear(
        self,
        time_s: int,
        claimed_s: float,
        second_lead: EcgSecond | None,
        others: Sequence[Reading],
    ) -> None:
        if self.running_s >= _STEADY_RUN_S + min(claimed_s, _TOO_LATE_S):
            self.alive_s = time_s
        if second_lead and second_lead.status == "good" and not second_lead.is_ventricular:
            others = [*others, second_lead.reading]
        for reading in others:
            for beat in reading.beats:
                is_own_pace = _FASTEST_PULSE_MS < beat.interval_ms < _SLOWEST_PULSE_MS
                if is_own_pace or (beat.source == "ecg" and beat.confidence >= CERTAIN):
                    self.alive_s = max(self.alive_s, beat.time_s)

    def _follow_pulse(self, time_s: int, ppg: Reading) -> None:
        if ppg.beats:
            self.pulse_s = ppg.beats[-1].time_s
        is_faded = 0 < ppg.swing < _VANISHED * self.pulse_swing and ppg.reason != "not_worn"
        self.faded_s = self.faded_s + 1 if is_faded else 0
        if ppg.beats and ppg.quick_rate_bpm and ppg.swing and not is_faded:
            self.pulse_swing += (ppg.swing - self.pulse_swing) * (0.1 if self.pulse_swing else 1)
        elif time_s - self.pulse_s > _PULSE_WAS_CLEAR_S:
            self.pulse_swing = 0.0

    def _has_vanished(self) -> bool:
        """Whether a clear pulse faded out just as noise began to hide the ECG's beats."""
        return self.faded_s >= _GONE_S and abs(self.rated_s - self.pulse_s) <= _TOGETHER_S


def _with_second_lead(ecg: EcgSecond, other: EcgSecond) -> EcgSecond:
    """A lead that is too noisy gives way to one that shows an arrest. It must have shown beats."""
    is_arrest = other.status in ("no_beats", "chaotic_rhythm") and other.unproven_s is not None
    is_blind = ecg.status == "poor_signal" and (ecg.unproven_s is None or ecg.unproven_s > 2)
    return other if is_arrest and is_blind else ecg


def _renamed(ecg: EcgSecond, status: str) -> EcgSecond:
    return replace(ecg, status=status, reading=Reading("ecg", status, beats=ecg.reading.beats))
