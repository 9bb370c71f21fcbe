"""Breaths, breathing rate, apnoea and the regulator's state, from whatever sensors are worn."""

from math import nan

import msgspec
import numpy as np

from buddyline.dsp.dynamics import dynamic_features
from buddyline.stage.handover import Reached
from buddyline.stage.interface import Outputs, Stage
from buddyline.stage.requests import SIDE_BY_SIDE, Asking
from buddyline.stage.step import Samples, Step
from buddyline.v1.header_pb2 import Header
from buddyline.v1.respiration_pb2 import Respiration, RespirationResult
from buddyline.v1.signals_pb2 import QUALITY_GAP, QUALITY_GOOD, QUALITY_SATURATED

from .chest_motion import ChestMotion, add_tilt, estimate_from_tilt
from .curve import smooth
from .fusion import WINDOW_S, Estimate, fuse
from .modulation import Modulation, add_second, estimate_from_beats
from .regulator import Valve, judge_valve
from .sensors import Second, channels_of, heart_of, second_of
from .tracker import RATE_HZ, Tracker, track

DYNAMICS_EVERY_S = 10

_INDIRECT_EVERY_S = 2
_CONFIRM_EVERY_S = 10  # While a belt or a regulator gives the rate, the others only confirm it.
_FORGOTTEN_AFTER_S = 60
_DIRECT_FORGOTTEN_AFTER_S = 300  # Without its usual depth, a belt cannot show a stop in breathing.
_LEAST_HEART_SWING_BPM = 0.5
_MISSING = np.full(RATE_HZ, nan, np.float32)


class Worn(msgspec.Struct):
    """The channel that feeds a source, and the first and last second that it had samples."""

    channel: str
    since_s: int
    last_s: int


class RespirationState(msgspec.Struct):
    """Everything is kept under the name of its source, and only while that is worn."""

    worn: dict[str, Worn] = {}
    trackers: dict[str, Tracker] = {}
    modulations: dict[str, Modulation] = {}
    chest: ChestMotion = msgspec.field(default_factory=ChestMotion)
    valve: Valve = msgspec.field(default_factory=Valve)
    indirect: list[Estimate] = []
    """What chest motion, ECG and PPG said when they were last asked."""
    asked_s: int = 0
    disputed: bool = False
    heart_rates_bpm: list[float] = []
    reached: Reached = msgspec.field(default_factory=Reached)
    direct_seen_s: int | None = None
    """The last second in which a belt or a regulator had samples."""


class RespirationStage(Stage[RespirationState]):
    """Sends a result each second, and the dynamic features every 10 s."""

    inputs = ("signals", "cardiac")
    output = "respiration"
    state_type = RespirationState

    def start(self, header: Header, previous: RespirationState | None) -> RespirationState:
        """A belt that is put on again has another scale. One that stays on may show a pause."""
        state = RespirationState()
        if previous is not None and previous.reached.shift_s(header) is not None:
            by_s = header.segment_s - previous.reached.through_s
            state.valve = previous.valve
            for source, tracker in previous.trackers.items():
                tracker.skip(by_s)
                state.trackers[source] = tracker
                since_s = header.segment_s
                state.worn[source] = Worn(previous.worn[source].channel, since_s, since_s)
        return state

    def step(self, state: RespirationState, step: Step) -> Asking[Outputs]:
        """Process each second in turn."""
        message = Respiration()
        channels = channels_of(step)
        state.reached.note(step.header, step.through_s)
        yield SIDE_BY_SIDE
        beats_s, rates_bpm = heart_of(step)
        for index, time_s in enumerate(step.seconds):
            seconds = _worn_seconds(state, channels, index, time_s)
            result = message.results.add(time_s=time_s)
            yield SIDE_BY_SIDE
            _follow_direct(state, seconds, message, time_s)
            yield SIDE_BY_SIDE
            _follow_indirect(state, seconds, beats_s.get(time_s, []), time_s)
            yield SIDE_BY_SIDE
            _conclude(state, self._estimates(state), result)
            state.disputed = result.reason == "sources_disagree"

            state.heart_rates_bpm.append(rates_bpm.get(time_s, nan))
            if time_s % DYNAMICS_EVERY_S == 0:
                yield SIDE_BY_SIDE
                _describe(state, message, time_s)
        return [message]

    def _estimates(self, state: RespirationState) -> list[Estimate]:
        if self.methods.get("breath_rate") == "fft":
            from .alternatives.fft import fft_estimates

            return fft_estimates(state.trackers.get("belt"), state.chest)
        return [t.estimate for t in state.trackers.values() if t.estimate] + state.indirect


def _worn_seconds(
    state: RespirationState, channels: dict[str, list[Samples]], index: int, time_s: int
) -> dict[str, Second]:
    seconds = {}
    for source, candidates in channels.items():
        worn = state.worn.get(source)
        if second := second_of(candidates, index, worn.channel if worn else None):
            seconds[source] = second
            worn = worn or state.worn.setdefault(source, Worn(second.channel, time_s, time_s))
            worn.last_s = time_s
    if len(seconds) < len(state.worn):
        for source, worn in list(state.worn.items()):
            most_s = _DIRECT_FORGOTTEN_AFTER_S if source in state.trackers else _FORGOTTEN_AFTER_S
            if time_s - worn.last_s > most_s:
                del state.worn[source]
                state.trackers.pop(source, None)
                state.modulations.pop(source, None)
    return seconds


def _follow_direct(
    state: RespirationState, seconds: dict[str, Second], message: Respiration, time_s: int
) -> None:
    if "belt" in seconds or "regulator" in seconds:
        state.direct_seen_s = time_s
    if state.direct_seen_s is not None:
        message.results[-1].sensor_gap_s = time_s - state.direct_seen_s
    listed = False
    for source in ("belt", "regulator"):
        if source not in state.worn:
            continue
        tracker = state.trackers.get(source) or state.trackers.setdefault(source, Tracker(source))
        _, values, quality, delay_s = seconds.get(source) or ("", _MISSING, QUALITY_GAP, 0.0)
        breaths = track(tracker, values if source == "belt" else -values, quality, time_s)
        if source == "regulator":
            highest_bar = float(np.fmax.reduce(values))
            belt = state.trackers.get("belt")
            valve = judge_valve(state.valve, highest_bar, tracker, belt)
            message.results[-1].regulator = valve
            if valve == "free_flow":  # Gas then flows whether the diver breathes or not.
                tracker.estimate = None
                tracker.no_breath_s = None
                tracker.inhaled_s = time_s
        if tracker.no_breath_s is not None and not listed:
            for breath in breaths:
                breath.peak_s -= delay_s
                message.breaths.add().CopyFrom(breath)
            listed = not tracker.apnoea


def _follow_indirect(
    state: RespirationState, seconds: dict[str, Second], beats_s: list[float], time_s: int
) -> None:
    chest = state.chest
    tilt = seconds.get("chest_motion")
    add_tilt(chest, tilt.values if tilt else None)
    for source in ("ecg", "ppg"):
        second = seconds.get(source)
        modulation = state.modulations.get(source)
        if second and second.quality in (QUALITY_GOOD, QUALITY_SATURATED):
            modulation = modulation or state.modulations.setdefault(source, Modulation(source))
            add_second(modulation, second.values, [t + second.delay_s for t in beats_s], time_s)
        elif modulation:
            modulation.samples = modulation.samples[:0]
    settled = not state.disputed and any(tracker.estimate for tracker in state.trackers.values())
    if time_s - state.asked_s >= (_CONFIRM_EVERY_S if settled else _INDIRECT_EVERY_S):
        state.asked_s = time_s
        found = [estimate_from_beats(each, time_s) for each in state.modulations.values()]
        state.indirect = [each for each in (estimate_from_tilt(chest), *found) if each]


def _conclude(state: RespirationState, estimates: list[Estimate], row: RespirationResult) -> None:
    pauses = [
        (t.no_breath_s, t.apnoea) for t in state.trackers.values() if t.no_breath_s is not None
    ]
    if pauses:
        row.no_breath_s, row.apnoea = min(pauses)
    if row.apnoea:  # The other sources look back 30 s, and would still give the rate from before.
        row.reason = "apnoea"
    elif not state.worn:
        row.reason = "no_sensor"
    elif not estimates:
        worn_s = row.time_s - min(worn.since_s for worn in state.worn.values())
        row.reason = "warming_up" if worn_s < WINDOW_S else "poor_signal"
    elif (fused := fuse(estimates)) is None:
        row.reason = "sources_disagree"
    else:
        row.breath_rate_per_min = fused.rate_per_min
        row.source = fused.source
        row.quality = fused.quality
        if fused.inhale_s is not None and fused.exhale_s is not None:
            row.inhale_s = fused.inhale_s
            row.exhale_s = fused.exhale_s


def _describe(state: RespirationState, message: Respiration, time_s: int) -> None:
    for tracker in map(state.trackers.get, ("belt", "regulator")):
        if tracker and tracker.no_breath_s is not None and tracker.seen_s >= WINDOW_S:
            curve = smooth(tracker.samples, RATE_HZ)[-WINDOW_S * RATE_HZ :]
            features = dynamic_features(curve, RATE_HZ, delta=tracker.depth / 3).known()
            message.dynamics.add(time_s=time_s, channel="breathing", **features)
            break
    rates_bpm = state.heart_rates_bpm = state.heart_rates_bpm[-WINDOW_S:]
    features = dynamic_features(rates_bpm, 1, delta=_LEAST_HEART_SWING_BPM).known()
    if features and len(rates_bpm) == WINDOW_S:
        message.dynamics.add(time_s=time_s, channel="heart_rate", **features)
