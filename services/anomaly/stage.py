"""Finds unusual stretches in breathing, heart rate, motion rate and any `aux` channel."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.stage.interface import Outputs, Stage
from buddyline.stage.requests import SIDE_BY_SIDE, Asking
from buddyline.stage.step import Samples, Step
from buddyline.v1.anomalies_pb2 import Anomalies
from buddyline.v1.cardiac_pb2 import CardiacResult
from buddyline.v1.frames_pb2 import KIND_AUX, KIND_BREATHING
from buddyline.v1.header_pb2 import Header
from buddyline.v1.motion_pb2 import MotionResult
from buddyline.v1.signals_pb2 import QUALITY_GOOD, QUALITY_SATURATED

from .channel import STEP_S, StepVerdict, WatchedChannel, watch
from .plans import PLANS, ChannelPlan
from .repeats import Repeats
from .sax import spell
from .scores import OddStretch

MOST_CHANNELS = 8
_MOTIF_EVERY_STEPS = 30
_BREATHING_HZ = 5
_FASTEST_AUX_HZ = 128


class AnomalyState(msgspec.Struct):
    """The channels being watched, each under its name, site and rate."""

    channels: dict[str, WatchedChannel] = {}


class _Input(NamedTuple):
    name: str
    rate_hz: int
    values: NDArray[np.float32]


class AnomalyStage(Stage[AnomalyState]):
    """Every 10 s, compares each channel's newest stretch with its recent past."""

    inputs = ("signals", "cardiac", "motion")
    output = "anomalies"
    state_type = AnomalyState
    step_s = STEP_S

    def start(self, header: Header, previous: AnomalyState | None) -> AnomalyState:
        """Begin without a past: what was usual on another watch need not be on this one."""
        return AnomalyState()

    def step(self, state: AnomalyState, step: Step) -> Asking[Outputs]:
        """Judge each 10 s of the step in turn."""
        message = Anomalies()
        inputs = _read(step)
        after_s = step.after_s
        while after_s < step.through_s:
            through_s = min(step.through_s, after_s - after_s % STEP_S + STEP_S)
            seconds = range(after_s - step.after_s, through_s - step.after_s)
            for key in sorted(inputs.keys() | state.channels.keys()):
                yield SIDE_BY_SIDE
                values = _admit(state, key, inputs.get(key), seconds)
                if values is not None:
                    self._judge(state.channels[key], values, through_s, message)
            after_s = through_s
        if step.end:
            for _, channel in sorted(state.channels.items()):
                self._judge(channel, np.empty(0, np.float32), step.through_s, message)
        return [message]

    def _judge(
        self, channel: WatchedChannel, values: NDArray[np.float32], time_s: int, message: Anomalies
    ) -> None:
        """Judge new values or, given none, the seconds that were held back."""
        name = channel.name
        rate_hz = channel.rate_hz
        last = len(values) == 0
        plan = PLANS[name.partition(".")[0]]
        verdict = watch(channel, plan, values)
        origin_s = time_s - len(verdict.series) / rate_hz
        if (finding := self._candidate(channel, plan, verdict)) is not None:
            start, length, _, word = finding.discord
            message.results.add(
                time_s=origin_s + (start + length / 2) / rate_hz,
                channel=name,
                score=finding.score,
                length_s=length / rate_hz,
                aspect=finding.aspect,
                word=spell(word),
                rule_density=Repeats(verdict.series, channel.period).density(start, start + length),
            )
        if last:
            return
        message.levels.add(
            time_s=time_s,
            channel=name,
            level=None if verdict.reason else sum(channel.odd) / 6,
            sustained_s=channel.sustained_s,
            reason=verdict.reason,
        )
        motif_due = channel.steps % _MOTIF_EVERY_STEPS == 0 and not verdict.reason
        if motif_due and (motif := Repeats(verdict.series, channel.period).motif()):
            message.motifs.add(
                time_s=time_s,
                channel=name,
                start_s=origin_s + motif.start / rate_hz,
                length_s=motif.length / rate_hz,
                occurrences=motif.occurrences,
                words=motif.words,
            )

    def _candidate(
        self, channel: WatchedChannel, plan: ChannelPlan, verdict: StepVerdict
    ) -> OddStretch | None:
        if (method := self.methods.get("anomaly", "aspects")) != "aspects":
            from .alternatives import METHODS

            return METHODS[method](channel, verdict.series)
        finding = verdict.finding
        return finding if finding and finding.score >= plan.listed_from else None


def _admit(
    state: AnomalyState, key: str, source: _Input | None, seconds: range
) -> NDArray[np.float32] | None:
    """Return a channel's values in these seconds. It is watched while its history holds any."""
    channel = state.channels.get(key)
    if source is not None:
        values = source.values[seconds.start * source.rate_hz : seconds.stop * source.rate_hz]
        known = values[np.isfinite(values)]
        if len(known) and channel is None and len(state.channels) < MOST_CHANNELS:
            channel = WatchedChannel(source.name, source.rate_hz, float(known[0]), values[:0])
            state.channels[key] = channel
        if len(known) and channel is not None:
            return values
    if channel is None:
        return None
    if not np.isfinite(channel.samples).any():
        del state.channels[key]
        return None
    return np.full(len(seconds) * channel.rate_hz, np.nan, np.float32)


def _read(step: Step) -> dict[str, _Input]:
    heart = [r for r in step.rows(CardiacResult) if r.HasField("heart_rate_bpm")]
    motion = [r for r in step.rows(MotionResult) if r.HasField("motion_rate_dps")]
    inputs = {
        "heart_rate": _each_second(
            "heart_rate", step, ((r.time_s, r.heart_rate_bpm) for r in heart)
        ),
        "motion_rate": _each_second(
            "motion_rate", step, ((r.time_s, r.motion_rate_dps) for r in motion)
        ),
    }
    for belt in step.samples(KIND_BREATHING):
        for second, quality in enumerate(belt.quality):
            if quality not in (QUALITY_GOOD, QUALITY_SATURATED):
                belt.values[second * belt.rate_hz : (second + 1) * belt.rate_hz] = np.nan
        inputs[f"breathing/{belt.site}/{belt.name}"] = _thinned("breathing", belt, _BREATHING_HZ)
    for aux in step.samples(KIND_AUX):
        name = "aux" if aux.name in ("", "aux") else f"aux.{aux.name}"
        inputs[f"{name}/{aux.site}/{aux.rate_hz}"] = _thinned(name, aux, _FASTEST_AUX_HZ)
    return inputs


def _each_second(name: str, step: Step, timed: Iterable[tuple[float, float]]) -> _Input:
    values = np.full(len(step.seconds), np.nan, np.float32)
    for time_s, value in timed:
        values[round(time_s) - step.after_s - 1] = value
    return _Input(name, 1, values)


def _thinned(name: str, samples: Samples, most_hz: int) -> _Input:
    if samples.rate_hz <= most_hz:
        return _Input(name, samples.rate_hz, samples.values)
    edges = np.arange(len(samples.quality) * most_hz + 1) * samples.rate_hz // most_hz
    means = np.add.reduceat(samples.values, edges[:-1]) / np.diff(edges)
    return _Input(name, most_hz, means.astype(np.float32))
