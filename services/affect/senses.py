"""Keeps the last seconds of each signal, and measures one window after another."""

import math
from statistics import fmean
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.beat_window import BeatWindow
from buddyline.dsp.intervals import unfit_rhythm
from buddyline.stage.requests import SIDE_BY_SIDE, Asking
from buddyline.stage.step import Step
from buddyline.v1 import frames_pb2 as pb
from buddyline.v1.affect_pb2 import Affect, AffectResult
from buddyline.v1.cardiac_pb2 import Beat, CardiacResult
from buddyline.v1.motion_pb2 import MotionResult

from . import measures
from .exercise import Exercise
from .granger import breath_to_heart
from .measures import MEASURES, SIGNALS, WINDOW_S, Measured, best_channel, good_seconds, unknown
from .responses import add_rows
from .skin import Skin

BEATS_S = 90
BREATHING_HZ = 10
_MINUTE_S = 60
_RATES_S = 30
_GRANGER_EVERY_S = 30
_BREATHING_TIMES_S = np.arange(-_MINUTE_S * BREATHING_HZ, 0) / BREATHING_HZ


class Sensed(NamedTuple):
    """One window's measures and qualities, or the reason for which they are all unknown."""

    measures: NDArray[np.float64]
    quality: NDArray[np.float64]
    reason: str = ""


class Senses(msgspec.Struct):
    """What outlasts a window."""

    beats: BeatWindow = msgspec.field(default_factory=BeatWindow)
    exercise: Exercise = msgspec.field(default_factory=Exercise)
    skin: Skin | None = None
    skin_minute: list[list[float]] = []
    skin_temp_c: float | None = None
    breathing: NDArray[np.float32] | None = None
    """The last minute of a belt or a regulator."""
    motion_rates_dps: list[float] = []
    """One a second, for the last 30 s."""

    def sense(self, window: Step, row: AffectResult) -> Asking[Sensed]:
        """Take in a window, and put what needs no model into its row."""
        end_s = window.through_s
        cardiac = window.rows(CardiacResult)
        motion = window.rows(MotionResult)
        self.beats.extend([(b.time_s, b.interval_ms) for b in window.rows(Beat) if b.interval_ms])
        self.beats.forget(end_s - BEATS_S)
        self._add_motion(motion, end_s)
        yield SIDE_BY_SIDE
        self._add_breathing(_seconds_of(window, pb.KIND_BREATHING, pb.KIND_REGULATOR_PRESSURE))
        yield SIDE_BY_SIDE
        if self.breathing is not None and end_s % _GRANGER_EVERY_S == 0:
            minute = self.beats.between(end_s - _MINUTE_S, end_s)
            if test := breath_to_heart(end_s + _BREATHING_TIMES_S, self.breathing, *minute):
                row.breath_to_heart_f, row.breath_to_heart_p = test
        yield SIDE_BY_SIDE
        pulse = measures.measure_pulse(_seconds_of(window, pb.KIND_PPG))
        eda = self._add_skin(_seconds_of(window, pb.KIND_EDA), row)
        readings_c = [second.skin_temp_c for second in cardiac if second.HasField("skin_temp_c")]
        before_c = self.skin_temp_c
        self.skin_temp_c = fmean(readings_c) if readings_c else None

        if self.exercise.add(motion):
            return _nothing("exercise")
        # Conductance proves contact with skin, also where a cold wrist has lost its pulse.
        if not eda[1] and 2 * sum(second.reason == "not_worn" for second in cardiac) > WINDOW_S:
            return _nothing("not_worn")
        if rhythm := unfit_rhythm(second.rhythm for second in cardiac):
            self.beats.forget(end_s)
            return _nothing(rhythm)
        parts = [
            measures.measure_heart(cardiac),
            measures.measure_beats(self.beats, end_s),
            pulse,
            eda,
        ]
        if not any(quality for _, quality in parts):
            no_sensor = self.skin is None and all(s.reason == "no_sensor" for s in cardiac)
            return _nothing("no_sensor" if no_sensor else "poor_signal")
        if pulse[1] or eda[1]:
            parts += [
                measures.measure_temperature(readings_c, before_c),
                measures.measure_movement(motion),
            ]
        else:  # These two were learnt from wristbands, and mean something else on a chest.
            parts += [unknown("temperature"), unknown("movement")]
        values = [value for part, _ in parts for value in part]
        return Sensed(np.array(values), np.array([quality for _, quality in parts]))

    def trace_skin(self, window: Step, message: Affect) -> None:
        """Add the window's rows of `eda` and `skin_responses`. Call it before `sense`."""
        if (seconds := _seconds_of(window, pb.KIND_EDA)) is not None:
            samples_us = np.concatenate([(self.skin or Skin()).samples_us, seconds.ravel()])
            delay_s = best_channel(window.samples(pb.KIND_EDA)).delay_s
            add_rows(message, samples_us, window.through_s, delay_s)

    def _add_motion(self, motion: list[MotionResult], end_s: int) -> None:
        rates_dps = {r.time_s: r.motion_rate_dps for r in motion if r.HasField("motion_rate_dps")}
        added = [rates_dps.get(end_s - ago_s, math.nan) for ago_s in reversed(range(WINDOW_S))]
        self.motion_rates_dps = (self.motion_rates_dps + added)[-_RATES_S:]

    def _add_breathing(self, seconds: NDArray[np.float64] | None) -> None:
        if seconds is None:
            self.breathing = None
            return
        if self.breathing is None:
            self.breathing = np.full(len(_BREATHING_TIMES_S), np.nan, np.float32)
        added = seconds[:, np.arange(BREATHING_HZ) * seconds.shape[1] // BREATHING_HZ].ravel()
        self.breathing = np.concatenate([self.breathing[len(added) :], added], dtype=np.float32)

    def _add_skin(self, seconds: NDArray[np.float64] | None, row: AffectResult) -> Measured:
        if seconds is None:
            self.skin = None
            self.skin_minute = []
            return unknown("eda")
        self.skin = self.skin or Skin()
        described = self.skin.add(seconds.ravel()).tolist()
        if not math.isnan(described[0]):
            self.skin_minute = [*self.skin_minute, described[:4]][-_MINUTE_S // WINDOW_S :]
            tonic_us, _, phasic_us, responses = map(fmean, zip(*self.skin_minute, strict=True))
            row.eda_tonic_us = tonic_us
            row.eda_phasic_us = phasic_us
            row.eda_responses_per_min = responses * _MINUTE_S / WINDOW_S
        return measures.measure_eda(described, np.isfinite(seconds[:, 0]).sum() / WINDOW_S)


def _seconds_of(window: Step, *kinds: int) -> NDArray[np.float64] | None:
    """The good seconds of the first of `kinds` that has any."""
    for kind in kinds:
        if (channels := window.samples(kind)) and (seconds := good_seconds(channels)) is not None:
            return seconds
    return None


def _nothing(reason: str) -> Sensed:
    return Sensed(np.full(len(MEASURES), np.nan), np.zeros(len(SIGNALS)), reason)
