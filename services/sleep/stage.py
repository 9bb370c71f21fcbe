"""Stages each 30 s epoch once the 4.5 minutes after it are known."""

import math
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.beat_window import BeatWindow
from buddyline.dsp.intervals import unfit_rhythm
from buddyline.stage.interface import Outputs, Stage
from buddyline.stage.requests import Asking, Request
from buddyline.stage.step import Step
from buddyline.v1.cardiac_pb2 import Beat, CardiacResult
from buddyline.v1.header_pb2 import Header
from buddyline.v1.motion_pb2 import MotionResult
from buddyline.v1.respiration_pb2 import RespirationResult
from buddyline.v1.sleep_pb2 import Sleep, SleepResult

from . import body, order
from .features import AHEAD, HISTORY, STAGES, epoch_features, rem_features
from .measures import EPOCH_S, MEASURES, SPAN_S, measure_epoch
from .night import NightTally, add_epoch, summary

_MIN_EPOCHS = 6
"""With fewer, ranks against the sleeper's own history mean nothing."""
_UP = "up"
_MOVING = "moving"


class SleepState(msgspec.Struct):
    """One wearer's recent epochs."""

    watch_id: str
    beats: BeatWindow = msgspec.field(default_factory=BeatWindow)
    history: NDArray[np.float16] = msgspec.field(
        default_factory=lambda: np.empty((0, body.COLUMNS), np.float16)
    )
    """A row per epoch, oldest first. Half precision keeps the snapshots small."""
    waiting: list[tuple[int, str]] = []
    """The end of each epoch that has not been sent, and what settles it without the heart."""
    night: NightTally | None = None
    belief: tuple[float, ...] = ()
    """The stages' probabilities in the last epoch that was sent, if it had a stage."""


class SleepStage(Stage[SleepState]):
    """Stages by the heart wherever motion does not show the wearer awake."""

    inputs = ("cardiac", "motion", "respiration")
    output = "sleep"
    state_type = SleepState
    step_s = EPOCH_S

    def start(self, header: Header, previous: SleepState | None) -> SleepState:
        """The night's totals outlast a gap within a watch."""
        same_watch = previous is not None and previous.watch_id == header.watch.id
        return SleepState(
            header.watch.id, night=previous.night if previous and same_watch else None
        )

    def step(self, state: SleepState, step: Step) -> Asking[Outputs]:
        """Take in the step's epochs, and send those that are ready."""
        message = Sleep()
        state.beats.extend([(b.time_s, b.interval_ms) for b in step.rows(Beat) if b.interval_ms])
        for end_s in range((step.after_s // EPOCH_S + 1) * EPOCH_S, step.through_s + 1, EPOCH_S):
            if end_s > 0:
                epoch = Step(step.header, max(step.after_s, end_s - EPOCH_S), end_s, step.messages)
                _add_epoch(state, epoch)
            while state.waiting and (state.waiting[0][1] or len(state.waiting) > AHEAD):
                yield from self._send_oldest(state, step.header, message)
        if step.end:
            yield from self._flush(state, step, message)
        if state.waiting:
            message.header.through_s = state.waiting[0][0] - EPOCH_S
        return [message]

    def _flush(self, state: SleepState, step: Step, message: Sleep) -> Asking[None]:
        """Send the epochs that the samples completed, and the night if the watch is over."""
        header = step.header
        ended_s = header.end_s if header.HasField("end_s") else step.through_s
        while state.waiting and state.waiting[0][0] <= ended_s + 1e-3:
            yield from self._send_oldest(state, header, message)
        state.waiting = []
        if header.watch_ended and state.night:
            if night := summary(state.night, ended_s, final=True):
                message.nights.append(night)
            state.night = None

    def _send_oldest(self, state: SleepState, header: Header, message: Sleep) -> Asking[None]:
        at = len(state.history) - len(state.waiting)
        end_s, settled = state.waiting.pop(0)
        row = message.results.add(time_s=end_s)
        belief: tuple[float, ...] = ()
        if settled in (_UP, _MOVING):
            belief = order.AWAKE
            row.stage = "awake"
            row.source = "motion"
        elif settled:
            row.reason = settled
        else:
            belief = yield from self._judge(state, at, header, row)
        state.belief = belief
        state.night, night = add_epoch(state.night, end_s, row.stage, up=settled == _UP)
        if night:
            message.nights.append(night)

    def _judge(
        self, state: SleepState, at: int, header: Header, row: SleepResult
    ) -> Asking[tuple[float, ...]]:
        """Fill in the row, and give the stages' probabilities if a model gave any."""
        history = state.history.astype(np.float64)
        method = self.methods.get("sleep", "trained")
        if np.isfinite(history[:, 0]).sum() < _MIN_EPOCHS:
            row.reason = "warming_up"
            return ()
        if method == "rules":
            from .alternatives.rules import stage_by_rules

            row.stage = stage_by_rules(history, at)
            row.source = body.sources(history[at])
            return ()
        model = "sleep" if method == "trained" else f"sleep_{method}"
        answer = yield _request(header, model, epoch_features(history, at))
        if answer is None:
            row.reason = "no_model"
            row.degraded = True
            return ()
        rem = None
        if method == "trained":
            rem = yield _request(header, "sleep_rem", rem_features(history, at))
            row.degraded = rem is None
        probabilities = answer.outputs["probabilities"][0].astype(np.float64)
        if rem:
            probabilities = order.with_rem(probabilities, rem.outputs["probabilities"].item(1))
        probabilities = body.weigh_in(probabilities, history, at)
        if rem:
            probabilities = order.follow(state.belief, probabilities)
        row.stage = STAGES[probabilities.argmax()]
        row.confidence = probabilities.max()
        row.source = body.sources(history[at])
        row.model_version = answer.version
        return tuple(probabilities.tolist())


def _request(header: Header, model: str, features: NDArray[np.float64]) -> Request:
    chosen = header.wearer.models.get(model, model)
    return Request(chosen, {"features": features.astype(np.float32)[None]})


def _add_epoch(state: SleepState, epoch: Step) -> None:
    end_s = epoch.through_s
    motion = epoch.rows(MotionResult)
    state.beats.forget(end_s - SPAN_S)
    values = np.full(body.COLUMNS, math.nan)
    if body.is_up(motion, epoch.header.wearer.profile):
        settled = _UP
    else:
        cardiac = epoch.rows(CardiacResult)
        values[body.MOVING] = body.moving_share(motion)
        values[body.SKIN_TEMP] = _mean(cardiac, "skin_temp_c")
        values[body.BREATH_RATE] = _mean(epoch.rows(RespirationResult), "breath_rate_per_min")
        if rhythm := unfit_rhythm(row.rhythm for row in cardiac):
            state.beats.forget(end_s)
        measures = measure_epoch(*state.beats.between(-math.inf, end_s), end_s)
        if measures is not None:
            values[: len(MEASURES)] = measures
        if values[body.MOVING] > 0.5:
            settled = _MOVING
        elif measures is None:
            no_sensor = all(row.reason == "no_sensor" for row in cardiac)
            settled = rhythm or ("no_sensor" if no_sensor else "too_few_beats")
        else:
            settled = ""
    state.waiting.append((end_s, settled))
    if len(state.history) or not math.isnan(values[0]):
        state.history = np.vstack([state.history[1 - HISTORY :], values], dtype=np.float16)
        if settled and np.isnan(state.history[:, 0]).all():
            state.history = state.history[:0]


def _mean(rows: list[Any], field: str) -> float:
    return body.mean_of_epoch([getattr(row, field) for row in rows if row.HasField(field)])
