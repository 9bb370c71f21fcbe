"""The motion stage: one result for every second, `LOOK_AHEAD_S` behind the signals.

A step first walks through its seconds and notes what to ask, then asks each model once, then walks
through them again with the answers. Nothing in the first walk depends on an answer.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import msgspec
import numpy as np

from buddyline.stage.channels import LOOSE_SITE
from buddyline.stage.handover import Reached
from buddyline.stage.interface import Outputs, Stage
from buddyline.stage.requests import SIDE_BY_SIDE, Asking
from buddyline.stage.step import Step
from buddyline.v1.commands_pb2 import Command, StoredFall
from buddyline.v1.frames_pb2 import KIND_BREATHING, KIND_DEPTH
from buddyline.v1.header_pb2 import Header, Wearer
from buddyline.v1.motion_pb2 import Motion, MotionResult

from . import methods, pose, suit, swimming
from .falls import Falls, follow_fall
from .hidden_falls import Hidden, last_upright, notice_hidden_fall, take_report
from .loose import LoosePhone, describe_loose
from .methods import Question
from .movement import Movement, count_sedentary, has_gravity, measure_movement
from .posture import Posture, is_finning
from .sensors import TRUNK_SITES, WRIST_SITES, Sensors
from .stroke_features import STROKES
from .trunk import TrunkSecond, describe_trunk
from .vectors import length, mean_vector
from .window import LENGTH, LOOK_AHEAD_S, RATE_HZ, Floats

_UNDER_WATER_M = 0.5
_SWIMMING_G = 0.05
_LEAVE_THEIR_PHONE = ("diver", "swimmer")


class MotionState(msgspec.Struct):
    """All that is remembered of one wearer."""

    watch_id: str
    first_s: int | None = None
    depth_m: float = 0.0
    sensors: Sensors = msgspec.field(default_factory=Sensors)
    movement: Movement = msgspec.field(default_factory=Movement)
    postures: dict[str, Posture] = {}
    falls: Falls = msgspec.field(default_factory=Falls)
    swimmer: swimming.Swimming = msgspec.field(default_factory=swimming.Swimming)
    body: suit.Suit = msgspec.field(default_factory=suit.Suit)
    poses: pose.Poses = msgspec.field(default_factory=pose.Poses)
    reached: Reached = msgspec.field(default_factory=Reached)
    hidden: Hidden = msgspec.field(default_factory=Hidden)
    phone: LoosePhone | None = None


@dataclass(slots=True)
class _Second:
    row: MotionResult
    trunk: TrunkSecond | None = None
    activity: Question | None = None
    stroke: Question | None = None
    stroke_rate: float | None = None
    breath_rate: float | None = None
    pose: Question | None = None


class MotionStage(Stage[MotionState]):
    """Posture, falls, strokes and poses from accelerometers, gyroscopes and joint angles."""

    inputs = ("signals",)
    output = "motion"
    state_type = MotionState

    def __init__(self, chosen: Mapping[str, str] | None = None) -> None:
        super().__init__(chosen)
        activity, stroke, poses = (
            methods.alternative(task, self.methods.get(task))
            for task in ("activity", "stroke", "pose")
        )
        self._activity: methods.ActivityMethod = activity or methods.ACTIVITY
        self._stroke: methods.Method[Floats] = stroke or methods.STROKE
        self._pose: methods.Method[pose.SuitWindow] = poses or methods.POSE

    def start(self, header: Header, previous: MotionState | None) -> MotionState:
        """A watch keeps its calibration and totals. A fall also passes to one that follows on."""
        state = MotionState(header.watch.id)
        if previous is None:
            return state
        by_s = previous.reached.shift_s(header)
        is_same_watch = previous.watch_id == state.watch_id
        if is_same_watch:
            state.body = suit.Suit({}, previous.body.reference, previous.body.calibrated)
            state.movement.sedentary_total_s = previous.movement.sedentary_total_s
            state.swimmer.swam_s = previous.swimmer.swam_s
            state.postures = {s: p for s, p in previous.postures.items() if p.up_is_shown}
        if by_s is not None or (is_same_watch and not header.backfill):
            state.postures = previous.postures
            state.falls = previous.falls
            state.hidden = previous.hidden
            state.hidden.shift(by_s or 0)
            state.phone = previous.phone
            if state.phone:
                state.phone.shift(by_s or 0)
            if state.falls.fell_s is not None:
                state.falls.fell_s += by_s or 0
        return state

    def command(self, state: MotionState, command: Command) -> Outputs:
        """A T-pose is the suit's reference, and shows a trunk sensor which way is up.

        A fall that the backfill lane reports is followed up, as the person may still lie there.
        """
        if command.action == Command.ACTION_REPORT and command.fall.loose:
            if state.phone and command.header.watch.id == state.watch_id:
                time_s = (command.fall.time_us - command.header.watch.start_us) / 1e6
                state.phone.take_report(command.fall, time_s)
        elif command.action == Command.ACTION_REPORT and command.HasField("fall"):
            site = state.sensors.first_of(TRUNK_SITES) or command.header.wearer.placement
            posture = state.postures.setdefault(site, Posture())
            start_us = state.reached.start_us or command.header.watch.start_us
            time_s = (command.fall.time_us - start_us) / 1e6
            take_report(state.hidden, state.falls, posture, command.fall, time_s)
        elif command.action == Command.ACTION_CALIBRATE:
            suit.calibrate(state.body, state.sensors)
            for site, window in state.sensors.acceleration.items():
                up = mean_vector(window.samples, LENGTH - RATE_HZ, LENGTH)
                if site in TRUNK_SITES and window.seen & 1 and length(up) > 0.5:
                    state.postures.setdefault(site, Posture()).set_up(up)
        return ()

    def step(self, state: MotionState, step: Step) -> Asking[Outputs]:
        """Describe every second that now has its look-ahead."""
        message = Motion()
        wearer = step.header.wearer
        profile = wearer.profile
        state.reached.note(step.header, step.through_s)
        state.hidden.behind_s = step.header.behind_s.get("motion", 0)
        if state.first_s is None:
            state.first_s = step.after_s + 1
        depths = step.samples(KIND_DEPTH) if profile == "diver" else []
        belts = step.samples(KIND_BREATHING) if profile == "swimmer" else []
        seconds = []
        reports: list[Command] = []
        for index, time_s in enumerate(state.sensors.advance(step)):
            for depth in depths:
                if index < len(depth.values) and np.isfinite(depth.values[index]):
                    state.depth_m = float(depth.values[index])
            breath_rate = swimming.breath_rate_per_min(state.swimmer, belts, index)
            if time_s >= state.first_s:
                yield SIDE_BY_SIDE
                seconds.append(
                    self._observe(state, wearer, message.results.add(time_s=time_s), message)
                )
                seconds[-1].breath_rate = breath_rate
                if state.sensors.loose and profile not in _LEAVE_THEIR_PHONE:
                    reports += _ask_the_phone(state, step.header, seconds[-1].row, message)
        questions = [q for s in seconds for q in (s.activity, s.stroke, s.pose) if q]
        if questions:
            yield SIDE_BY_SIDE
            yield from methods.ask(questions, wearer.models)
        for second in seconds:
            row = second.row
            trunk = second.trunk
            fell_s = state.falls.fell_s
            if trunk:
                yield SIDE_BY_SIDE
                describe_trunk(trunk, self._activity, state.falls, profile, row, message)
                count_sedentary(state.movement, row)
                notice_hidden_fall(state.hidden, state.falls, trunk, profile, row)
            follow_fall(state.falls, trunk.samples if trunk else None, row)
            if state.falls.fell_s != fell_s and step.header.backfill:
                reports += _report(state.falls, step.header, row.time_s)
            if profile == "swimmer":
                _conclude_stroke(state.swimmer, second)
            if second.pose:
                _conclude_pose(state.poses, second.pose, second.row)
        if step.end and step.header.backfill:
            reports += _report_upright(state.hidden, step.header)
        message.header.through_s = max(step.through_s - LOOK_AHEAD_S, state.first_s - 1)
        return [message, *reports]

    def _observe(
        self, state: MotionState, wearer: Wearer, row: MotionResult, message: Motion
    ) -> _Second:
        second = _Second(row)
        sensors = state.sensors
        is_swimmer = wearer.profile == "swimmer"
        trunk = sensors.first_of(TRUNK_SITES)
        window = sensors.acceleration[trunk] if trunk else None
        if not measure_movement(state.movement, sensors, trunk, row):
            row.reason = sensors.why_silent()
        elif is_swimmer or state.depth_m > _UNDER_WATER_M:
            row.reason = "in_water"
        elif trunk is None or window is None:
            had_one = not sensors.acceleration.keys().isdisjoint(TRUNK_SITES)
            row.reason = "gap" if had_one else "no_trunk_sensor"
        elif not window.present:
            row.reason = sensors.why_silent()
        elif not has_gravity(window.samples, window.seen):
            row.reason = "no_gravity"
        elif wearer.profile == "diver" and is_finning(state.postures.get(trunk), window.samples):
            row.reason = "in_water"
        else:
            posture = state.postures.get(trunk) or state.postures.setdefault(trunk, Posture())
            samples = window.samples.copy()
            features = self._activity.features(posture, samples)
            second.activity = Question.of("activity", self._activity.suffixes, features)
            second.trunk = TrunkSecond(
                posture, samples, window.is_broken, second.activity, trunk, window.may_hide_a_fall
            )

        if is_swimmer:
            site = sensors.first_of(WRIST_SITES) or trunk
            if site and (window := sensors.acceleration[site]).present:
                model = swimming.model_name(site)
                features = self._stroke.features(window.samples)
                second.stroke = Question.of(model, self._stroke.suffixes, features)
                second.stroke_rate = swimming.stroke_rate_per_min(window.samples)
            else:
                row.stroke_reason = sensors.why_silent()
        if suit.is_suit(sensors, wearer.placement):
            suit.describe_suit(state.body, sensors, row, message)
            if recent := pose.suit_window(sensors):
                model = pose.model_name(sensors)
                features = self._pose.features(recent)
                second.pose = Question.of(model, self._pose.suffixes, features)
            else:
                row.pose_reason = "gap"
        return second


def _ask_the_phone(
    state: MotionState, header: Header, row: MotionResult, message: Motion
) -> list[Command]:
    """A phone counts only for somebody who wears nothing on the trunk."""
    if row.reason not in ("no_sensor", "no_trunk_sensor"):
        return []
    state.phone = state.phone or LoosePhone()
    return describe_loose(state.phone, state.sensors.loose[LOOSE_SITE], header, row, message)


def _report(falls: Falls, header: Header, time_s: float) -> list[Command]:
    """Tell the live lane that stored frames show the wearer going down, or getting up again."""
    if header.watch.recording:
        return []
    fall = StoredFall(time_us=header.watch.start_us + round((falls.fell_s or time_s) * 1e6))
    if falls.fell_s is not None:
        fall.up_g[:] = falls.up_before
        fall.unseen = falls.is_unseen
    return [Command(action=Command.ACTION_REPORT, by="motion", fall=fall)]


def _report_upright(hidden: Hidden, header: Header) -> list[Command]:
    """Tell it that stored frames end with the wearer upright, as its own may begin with a fall."""
    upright = last_upright(hidden, header.wearer.profile, header.watch.start_us)
    if upright is None or header.watch.recording:
        return []
    return [Command(action=Command.ACTION_REPORT, by="motion", fall=upright)]


def _conclude_stroke(state: swimming.Swimming, second: _Second) -> None:
    row = second.row
    question = second.stroke
    if question is not None:
        if question.answer is not None:
            probabilities = question.answer.reshape(-1, len(STROKES)).mean(axis=0)
            row.stroke = swimming.follow_stroke(state, probabilities)
            row.stroke_model_version = question.version
            is_swimming = row.stroke != STROKES[0]
        else:
            row.stroke_reason = "no_model"
            row.degraded |= question.models == ("strokes",)
            is_swimming = second.stroke_rate is not None and row.intensity_g > _SWIMMING_G
        if is_swimming:
            row.activity = "swimming"
            if second.stroke_rate is not None:
                row.stroke_rate_per_min = second.stroke_rate
            if second.breath_rate is not None:
                row.swim_breath_rate_per_min = second.breath_rate
    swimming.note_swimming(state, row)


def _conclude_pose(state: pose.Poses, question: Question, row: MotionResult) -> None:
    if question.answer is None:
        row.pose_reason = "no_model"
        row.degraded |= question.models == ("poses",)
    else:
        row.pose = pose.follow_pose(state, question.names, question.answer)
        row.pose_model_version = question.version
