"""The affect stage: one row every 10 s, in which each estimate is given or has a reason."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.stage.interface import Outputs, Stage
from buddyline.stage.requests import SIDE_BY_SIDE, Asking
from buddyline.stage.step import Step
from buddyline.v1.affect_pb2 import Affect, AffectResult
from buddyline.v1.header_pb2 import Header, Wearer

from .advice import Adviser
from .alternatives.intervals import interval_features
from .alternatives.tdnn import tdnn_features
from .emotions import dynamics_of
from .history import FEATURES, FIRST, MeasureHistory
from .measures import SIGNALS, WINDOW_S
from .outputs import EMOTIONS, LEVELS, MOODS, NOT_VALIDATED, PAD_SCALES, UNKNOWN, Reply, ask
from .senses import Senses

STRESS_AFTER = 12
WORKLOAD_AFTER = 3
"""Windows of warm-up. Stress is judged against the wearer's own past, and workload is not."""
_LOOK_FOR_MODELS_S = 60
_BEATS_ONLY = np.array([name == "beats" for name in SIGNALS])

Features = NDArray[np.float32]


class AffectState(msgspec.Struct):
    """One wearer's watch."""

    watch_id: str
    history: MeasureHistory = msgspec.field(default_factory=MeasureHistory)
    adviser: Adviser = msgspec.field(default_factory=Adviser)
    senses: Senses = msgspec.field(default_factory=Senses)
    untrained: list[str] = []
    """Models that do not ship, and were not there when last asked."""


class AffectStage(Stage[AffectState]):
    """Judges each window against the wearer's own history."""

    inputs = ("signals", "cardiac", "motion", "respiration")
    output = "affect"
    state_type = AffectState
    step_s = WINDOW_S

    def start(self, header: Header, previous: AffectState | None) -> AffectState:
        """The history outlasts a gap, but not the watch: a sensor put on again reads otherwise."""
        state = AffectState(header.watch.id)
        if previous and previous.watch_id == state.watch_id:
            state.history = previous.history
            state.history.pause(FIRST)
        return state

    def step(self, state: AffectState, step: Step) -> Asking[Outputs]:
        """Give a row for each window that ends in the step."""
        message = Affect()
        first_s = max(step.after_s // WINDOW_S + 1, 1) * WINDOW_S
        for end_s in range(first_s, step.through_s + 1, WINDOW_S):
            window = Step(step.header, max(step.after_s, end_s - WINDOW_S), end_s, step.messages)
            row = message.results.add(time_s=end_s)
            state.senses.trace_skin(window, message)
            yield from self._judge_strain(state, window, row)
            yield from self._judge_emotion(state, window, row)
        rest_s = max(step.after_s, step.through_s - step.through_s % WINDOW_S)
        if step.end and rest_s < step.through_s:
            rest = Step(step.header, rest_s, step.through_s, step.messages)
            state.senses.trace_skin(rest, message)
        return [message]

    def _judge_strain(self, state: AffectState, window: Step, row: AffectResult) -> Asking[None]:
        history = state.history
        wearer = window.header.wearer
        measures, quality, reason = yield from state.senses.sense(window, row)
        yield SIDE_BY_SIDE
        history.add(measures, quality)
        features = None if reason else history.features()
        if features is not None and not features[FEATURES:].any():
            reason = "poor_signal"
        young = reason or ("warming_up" if history.windows < STRESS_AFTER else "")
        row.reason = row.pleasantness_reason = young
        row.workload_reason = reason or ("warming_up" if history.windows < WORKLOAD_AFTER else "")
        row.pleasantness = UNKNOWN

        if features is not None and not row.workload_reason:
            reply = yield from ask("workload", features, wearer)
            load, row.workload_reason = _probability(reply, row)
            if reply and load is not None:
                row.workload_probability = load
                row.workload_model_version = reply.answer.version
        if features is not None and not young:
            yield from self._judge_stress(state, features, wearer, row)
            row.pleasantness_reason = NOT_VALIDATED
            if _is_due(state, "pleasantness", row):
                reply = yield from _ask_untrained(state, "pleasantness", features, wearer)
                if reply and (mood := reply.label(MOODS)) != UNKNOWN:
                    row.pleasantness = mood
                    row.pleasantness_reason = ""
                    row.pleasantness_model_version = reply.answer.version
        stress = None if row.reason else row.stress_probability
        workload = None if row.workload_reason else row.workload_probability
        row.advice = state.adviser.add(stress, workload)
        row.advice_informed = stress is not None or workload is not None

    def _judge_stress(
        self, state: AffectState, features: Features, wearer: Wearer, row: AffectResult
    ) -> Asking[None]:
        model = "stress"
        quality = features[FEATURES:]
        if self.methods.get("stress") == "intervals":
            from_beats = interval_features(state.senses.beats, row.time_s)
            if from_beats is None:
                row.reason = "poor_signal"
                return
            model = "stress_intervals"
            features = from_beats
        reply = yield from ask(model, features, wearer)
        stress, row.reason = _probability(reply, row)
        if reply and stress is not None:
            weights = reply.answer.outputs.get("weights")  # Only the fusion has several signals.
            shares = (quality * _BEATS_ONLY if weights is None else weights[0]).tolist()
            row.stress_probability = stress
            row.quality = min(1.0, sum(shares))
            row.source = "+".join(
                name for name, share in zip(SIGNALS, shares, strict=True) if share
            )
            row.model = reply.model
            row.model_version = reply.answer.version

    def _judge_emotion(self, state: AffectState, window: Step, row: AffectResult) -> Asking[None]:
        """Exercise is no bar here: the diver report's people walked, and motion is an input."""
        row.pleasure = row.arousal = row.dominance = row.emotion = UNKNOWN
        row.pad_reason = row.emotion_reason = NOT_VALIDATED
        pad_model = "pad_tdnn" if self.methods.get("pad") == "tdnn" else "pad"
        due = [model for model in (pad_model, "emotion") if _is_due(state, model, row)]
        dynamics = dynamics_of(window, state.senses.motion_rates_dps) if due else None
        for model in due:
            features = tdnn_features(state.senses, row.time_s) if model == "pad_tdnn" else dynamics
            if features is None:
                if model not in state.untrained:
                    reason = "no_sensor" if row.reason == "no_sensor" else "poor_signal"
                    setattr(row, "emotion_reason" if model == "emotion" else "pad_reason", reason)
            elif reply := (yield from _ask_untrained(state, model, features, window.header.wearer)):
                (_fill_emotion if model == "emotion" else _fill_pad)(row, reply)


def _probability(reply: Reply | None, row: AffectResult) -> tuple[float | None, str]:
    """A shipped model's probability, or why there is none."""
    if reply is None:
        row.degraded = True
        return None, "no_model"
    probability = reply.probability()
    return probability, NOT_VALIDATED if probability is None else ""


def _is_due(state: AffectState, model: str, row: AffectResult) -> bool:
    return model not in state.untrained or row.time_s % _LOOK_FOR_MODELS_S == 0


def _ask_untrained(
    state: AffectState, model: str, features: Features, wearer: Wearer
) -> Asking[Reply | None]:
    """Ask a model that exists only once users have trained it."""
    reply = yield from ask(model, features, wearer)
    state.untrained = [name for name in state.untrained if name != model] + [model] * (not reply)
    return reply


def _fill_pad(row: AffectResult, reply: Reply) -> None:
    levels = [reply.label(LEVELS, scale) for scale in range(len(PAD_SCALES))]
    row.pleasure, row.arousal, row.dominance = levels
    row.pad_reason = NOT_VALIDATED if UNKNOWN in levels else ""
    row.pad_model_version = reply.answer.version


def _fill_emotion(row: AffectResult, reply: Reply) -> None:
    row.emotion = reply.label(EMOTIONS)
    row.emotion_model_version = reply.answer.version
    row.emotion_reason = NOT_VALIDATED if row.emotion == UNKNOWN else ""
