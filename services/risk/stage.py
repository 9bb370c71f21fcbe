"""The risk stage: hard limits on each input, a score on merged seconds, silence by the clock."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from buddyline.settings import load_settings
from buddyline.stage import codec
from buddyline.stage.interface import Outputs, Stage, Tick
from buddyline.stage.requests import SIDE_BY_SIDE, Asking
from buddyline.stage.step import Step
from buddyline.stage.streams import StreamMessage, stream_of
from buddyline.stage.wearer import PLATFORM
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import KIND_POSITION, StampedFrame
from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Alerts, Risk, Status

from . import commands, outage, status
from .baseline import Learner
from .book import Moment
from .buddies import Pair
from .conditions import Press, Scene, new_alert
from .dive_log import DiveLog, has_dive
from .hard_limits import StreamLimits
from .inputs import EACH_SECOND, SLOW
from .rule_set import RuleSet, RuleSets
from .scoring import Scorer
from .state import RiskState
from .whereabouts import Whereabouts, locate_alert

STATUS_EVERY_US = 2_500_000
_OFF_WATCH_STATUS_EVERY_US = 240_000_000
"""An alert may outlast its watch. Repeats keep compaction from leaving only a bad record of it."""
REMEMBERED_PRESSES = 32
_WAKE_EVERY_US = 600_000_000
"""An empty report gives `_platform` a state, whose status is then this service's heartbeat."""
_BLIND_EACH_SECOND_US = 60_000_000
_BLIND_EVERY_US = 30_000_000
"""A silence gets a result each second for its first minute, and this often after that."""


class RiskStage(Stage[RiskState]):
    """It reads frames too, so that an SOS and a silent device are seen whatever else is down."""

    inputs: tuple[str, ...] = ("frames", *EACH_SECOND, *SLOW)
    output = "risk"
    state_type = RiskState
    state_version = 2
    stored_first = frozenset({"alerts"})
    recovers_from = "status"

    def __init__(self, methods: Mapping[str, str] | None = None) -> None:
        super().__init__(methods)
        self._rules = RuleSets(load_settings().rules)
        self._reported_us = 0
        self.inputs = (*self.inputs, *sorted(self._rules.plug_in_streams))

    def start(self, header: Header, previous: RiskState | None) -> RiskState:
        state = previous or RiskState()
        state.last_scorer = state.scorer
        state.scorer = None
        return state

    def receive(self, state: RiskState, message: Any) -> Outputs:
        stream = stream_of(message)
        header = message.header
        outputs: list[StreamMessage] = []
        if stream == "frames":
            self._hear(state, message, outputs)
        elif stream in EACH_SECOND:
            limits = state.hard_limits.get(stream) or state.hard_limits.setdefault(
                stream, StreamLimits()
            )
            scene = Scene(header, self._rules.of(header), state.book, state.presses, outputs)
            limits.check(stream, message, scene, state.presence)
        return self._finish(state, header, outputs, header.received_us) if outputs else ()

    def step(self, state: RiskState, step: Step) -> Asking[Outputs]:
        header = step.header
        presence = state.presence
        outputs: list[StreamMessage] = []
        scene = Scene(header, self._rules.of(header), state.book, state.presses, outputs)
        if state.scorer is None:
            before = state.last_scorer
            state.last_scorer = None
            state.scorer = Scorer.following(before, scene)
        if state.learner_watch_id != header.watch.id:
            asked = state.learner.wanted == "command"
            state.learner = Learner(wanted="command" if asked else "automatic")
            state.learner_watch_id = header.watch.id
        risk = yield from state.scorer.score(
            step, scene, state.hard_limits, presence, state.learner
        )
        if state.dive_log or has_dive(step):
            state.dive_log = state.dive_log or DiveLog()
            risk.dives.extend(state.dive_log.follow(step))
        is_current = presence.is_of(header)
        if step.through_s > step.after_s and is_current:
            cardiac = step.messages.get("cardiac")
            state.result = risk.results[-1]
            state.ticks_unscored = 0
            state.data_us = (cardiac[-1].header if cardiac else header).received_us
        if (known := state.whereabouts) and known.watch_id == header.watch.id:
            known.pass_by(step.after_s)
        if step.end and (header.watch_ended or header.backfill):
            outputs += commands.end_watch(state, Moment.in_signal(header, step.through_s))
        has_changed = is_current and (
            step.end or (state.result is not None and state.result.level != state.shown[1])
        )
        if outputs or (has_changed and self._shows_otherwise(state)):
            outputs = self._finish(state, header, outputs, header.received_us, is_current)
        if known and step.end and header.backfill and known.ends_by(step.through_s + 1):
            state.whereabouts = None  # This lane may never hear that the watch has ended.
        return [risk, *outputs]

    def command(self, state: RiskState, command: Command) -> Outputs:
        header = command.header
        changes = commands.obey(state, command, self._rules.of(header))
        return () if changes is None else self._finish(state, header, changes, header.received_us)

    def survey(self, states: Mapping[str, RiskState], now_us: int) -> Sequence[Command]:
        troubled = {w: state.presence for w, state in states.items() if state.presence.trouble}
        outages = outage.find_outages(troubled, now_us)
        every_us = outage.REPORT_EVERY_US if outages else _WAKE_EVERY_US
        if 0 <= now_us - self._reported_us < every_us:
            return ()
        self._reported_us = now_us
        return [outage.report(*found, now_us) for found in outages.items() or [("", [])]]

    def tick(self, state: RiskState, tick: Tick) -> Asking[Outputs]:
        presence = state.presence
        book = state.book
        now_us = tick.now_us
        is_platform = tick.header.wearer_id == PLATFORM
        is_on = is_platform or presence.state != "ended"
        if not (is_on or book.open or book.shelves or state.pair or tick.restate):
            return ()
        at = presence.moment(now_us, tick.header)
        shelves = len(book.shelves)
        rules = self._rules.of(at.header)
        outputs: list[StreamMessage] = []
        results: list[StreamMessage] = []
        if state.notice:
            outputs += state.notice.tick(at, rules, book)
        elif presence.state != "ended":
            outputs += presence.tick(tick, at, rules, book, state.data_us, _dived_us(state))
            results += self._say_unknown(state, at)
        if state.pair or at.header.watch.buddy_id:
            outputs += _keep_together(state, at, rules)
        if book.open or book.shelves:
            outputs += book.run_timers(at)
        every_us = STATUS_EVERY_US if is_on else _OFF_WATCH_STATUS_EVERY_US
        is_due = tick.restate or now_us - state.status_us >= every_us
        has_changed = len(book.shelves) != shelves or (results and self._shows_otherwise(state))
        if outputs or is_due or has_changed:
            yield SIDE_BY_SIDE
            state.status_us = now_us
            results += self._finish(state, at.header, outputs, now_us)
        return results

    def records(self, state: RiskState) -> Mapping[str, bytes]:
        baseline = state.learner.baseline
        return {"baseline": msgspec.json.encode(baseline) if baseline else b""}

    def recover(self, message: Status) -> RiskState:
        return status.recover(message)

    def migrate(self, version: int, data: bytes) -> RiskState:
        """In version 1 a presence knew one length of frame, with the time until which it held."""
        if version != 1:
            return super().migrate(version, data)
        stored: dict[str, Any] = msgspec.msgpack.decode(data)
        stored["presence"][5] = stored["presence"][4]
        return codec.decode(codec.encode(stored), RiskState)

    def _hear(self, state: RiskState, stamped: StampedFrame, outputs: list[StreamMessage]) -> None:
        header = stamped.header
        if not header.backfill and not stamped.off_watch:
            is_current = state.presence.is_of(header)
            if not is_current and state.presence.is_before(header):
                outputs += commands.begin_watch(state, header, self._rules.of(header))
                is_current = state.presence.is_of(header)
            if is_current and state.presence.state != "ended":
                if not stamped.frame.occasional:
                    state.presence.hear(stamped)
                _note_positions(state, stamped)
        elif not stamped.off_watch:
            _note_positions(state, stamped)
        if not stamped.frame.presses and stamped.clock_fault in ("", "unset"):
            return
        rules = self._rules.of(header)
        start_s = (stamped.start_us - header.watch.start_us) / 1e6
        if (
            stamped.clock_fault not in ("", "unset")
            and not header.backfill
            and not stamped.off_watch
        ):
            at = Moment.in_signal(header, start_s)
            alert = new_alert("clock_fault", rules, at)
            alert.summary = f"{alert.summary} The device is {stamped.device_id}."
            outputs += state.book.begin(alert, at)
        for pressed in stamped.frame.presses:
            press = Press(
                header.watch.id, round(start_s + pressed.offset_us / 1e6, 3), pressed.name
            )
            if press.name in ("sos", "cancel") and press not in state.presses:
                state.presses = [*state.presses, press][-REMEMBERED_PRESSES:]
                if press.name == "sos":
                    at = Moment.in_signal(header, press.time_s)
                    outputs += state.book.note_event(new_alert("sos", rules, at), at)

    def _say_unknown(self, state: RiskState, at: Moment) -> list[Risk]:
        """While no data comes, the clock gives the results."""
        state.ticks_unscored += 1
        if not state.presence.is_blind:
            state.blind_since_us = 0
            return []
        state.blind_since_us = state.blind_since_us or at.time_us
        is_long = at.time_us - state.blind_since_us > _BLIND_EACH_SECOND_US
        if state.ticks_unscored < 3 or (
            is_long and at.time_us - state.clock_result_us < _BLIND_EVERY_US
        ):
            return []
        state.clock_result_us = at.time_us
        risk = Risk(header=at.header, results=[status.current_result(state)])
        risk.results[0].time_s = round(at.time_s)
        risk.header.time_us = at.time_us
        return [risk]

    @staticmethod
    def _shows_otherwise(state: RiskState) -> bool:
        return state.shown != (state.presence.state, status.current_result(state).level)

    def _finish(
        self,
        state: RiskState,
        header: Header,
        outputs: Sequence[StreamMessage],
        now_us: int,
        with_status: bool = True,
    ) -> list[StreamMessage]:
        """Live changes go out with a new status. Late ones are history, or go to the live lane."""
        _locate(state, header, outputs)
        if header.backfill:
            rules = self._rules.of(header)
            return [late for message in outputs if (late := _as_late(message, rules))]
        if not with_status:
            return list(outputs)
        rules = self._rules.of(state.presence.header or header)
        return [*outputs, status.describe(state, header, rules, now_us)]


def _note_positions(state: RiskState, stamped: StampedFrame) -> None:
    for channel in stamped.frame.channels[:]:
        if channel.kind == KIND_POSITION:
            watch_id = stamped.header.watch.id
            if state.whereabouts is None or state.whereabouts.watch_id != watch_id:
                state.whereabouts = Whereabouts(watch_id)
            state.whereabouts.hear(stamped, channel)


def _locate(state: RiskState, header: Header, outputs: Sequence[StreamMessage]) -> None:
    """Add the position to each change of an alert, and then forget it if its watch is over."""
    known = state.whereabouts
    presence = state.presence
    running_id = presence.header.watch.id if presence.header and presence.state != "ended" else None
    for message in outputs:
        if isinstance(message, Alerts):
            alert = message.results[0]
            is_on_watch = header.backfill or running_id == message.header.watch.id
            locate_alert(known, alert, message.header, is_on_watch=is_on_watch)
            if (entry := state.book.open.get(alert.condition)) and entry.alert.id == alert.id:
                locate_alert(known, entry.alert, message.header, is_on_watch=is_on_watch)
    if known and not header.backfill and known.watch_id != running_id:
        state.whereabouts = None


def _dived_us(state: RiskState) -> int:
    """When the dive began, if the wearer was under water when last heard. Else 0."""
    dive = state.dive_log and state.dive_log.open
    header = state.presence.header
    if not (dive and dive.is_under and header and state.result):
        return 0
    return Moment.in_signal(header, dive.began_s).time_us


def _keep_together(state: RiskState, at: Moment, rules: RuleSet) -> list[StreamMessage]:
    """Follow the pair that the running watch names, and leave any other."""
    buddy_id = "" if state.presence.state == "ended" else at.header.watch.buddy_id
    outputs: list[StreamMessage] = []
    if state.pair and state.pair.buddy_id != buddy_id:
        outputs.append(state.pair.leave(at))
        state.pair = None
    if buddy_id:
        state.pair = state.pair or Pair(buddy_id)
        values = state.scorer.values if state.scorer and state.result else {}
        depth_m = values.get("cardiac.depth_m")
        outputs += state.pair.tick(state.presence, depth_m, at, rules, state.book)
    return outputs


def _as_late(message: StreamMessage, rules: RuleSet) -> StreamMessage | None:
    """Only the live lane knows the current watch, and whether it has seen this episode itself."""
    if not isinstance(message, Alerts) or message.header.watch.imported:
        return message
    header = message.header
    alert = message.results[0]
    if alert.kind != "physiological":
        return None
    alert.late_s = max(0.0, (header.received_us - alert.raised_us) / 1e6)
    if not commands.sounds_when_late(alert, rules):
        return message
    if alert.state not in ("raised", "worsened"):
        return None
    alert.summary = f"{alert.summary} This was {alert.late_s:.0f} s before its data arrived."
    return Command(action=Command.ACTION_REPORT, by="risk", alert=alert)
