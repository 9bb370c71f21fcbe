"""The conditioning stage: decides which watch, segment and lane each frame belongs to."""

from typing import Any

import msgspec

from buddyline.stage import codec
from buddyline.stage.interface import Outputs, Stage, Tick
from buddyline.stage.requests import Asking
from buddyline.stage.streams import StreamMessage
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import StampedFrame
from buddyline.v1.header_pb2 import Header, Watch

from .order import Order
from .segment import OpenSegment
from .state import ConditioningState, Upload, add_frame, close_segment, span_s
from .uploads import after_a_pause, take_stored

MAX_GAP_S = 600.0
"""A shorter gap is sent as seconds without signal. A longer one begins a new segment."""
MAX_DEVICES = 16


class ConditioningStage(Stage[ConditioningState]):
    """Frames in; whole seconds of signals out. Frames too late for that go to the backfill lane."""

    inputs = ("frames",)
    output = "signals"
    state_type = ConditioningState
    state_version = 2
    ticks_in_backfill = True

    def start(self, header: Header, previous: ConditioningState | None) -> ConditioningState:
        if previous is None:
            return ConditioningState()
        return ConditioningState(previous.orders, None, previous.past_watches, previous.segments)

    def receive(self, state: ConditioningState, message: StampedFrame) -> Asking[Outputs]:
        device_id = message.device_id
        frame = message.frame
        if frame.occasional:
            return ()
        order = state.orders.pop(device_id, None) or Order()
        state.orders[device_id] = order
        if len(state.orders) > MAX_DEVICES:
            del state.orders[next(iter(state.orders))]
        order.notice_restart(message)
        if not order.is_new(frame.boot_id, frame.sequence) or message.off_watch:
            return ()
        if message.header.backfill:
            return (yield from take_stored(state, message))
        return (yield from _take_all(state, order.release(message)))

    def tick(self, state: ConditioningState, tick: Tick) -> Outputs | Asking[Outputs]:
        """Samples that have come must be judged, though nothing comes after them."""
        silent_s = tick.silent_s["frames"]
        segment = state.segment
        if ended := [f for order in state.orders.values() for f in order.release_ended(silent_s)]:
            return _take_all(state, ended)
        if segment and segment.pacing.can_go_on:
            return segment.send(segment.pacing.horizon_in_silence_s(silent_s))
        return after_a_pause(state, silent_s) if state.uploads else ()

    def command(self, state: ConditioningState, command: Command) -> Outputs:
        if command.action != Command.ACTION_END_WATCH or state.segment is None:
            return ()
        if state.segment.header.watch.id != command.header.watch.id:
            return ()
        return close_segment(state, state, watch_ended=True)

    def migrate(self, version: int, data: bytes) -> ConditioningState:
        """In version 1 a segment had a set of heart devices, and each device's reach."""
        if version != 1:
            return super().migrate(version, data)
        stored: dict[str, Any] = msgspec.msgpack.decode(data)
        if segment := stored["segment"]:
            segment[4:6] = 0, [segment[5]]
        state = codec.decode(codec.encode(stored), ConditioningState)
        if state.segment and state.segment.header.backfill:
            device_id = next(iter(state.segment.pacing.devices), "")
            state.uploads[device_id] = Upload(0, state.segment)
            state.segment = None
        return state


def _take_all(state: ConditioningState, frames: list[StampedFrame]) -> Asking[Outputs]:
    outputs: list[StreamMessage] = []
    for stamped in frames:
        outputs += yield from _take_live(state, stamped)
    return outputs


def _take_live(state: ConditioningState, stamped: StampedFrame) -> Asking[list[StreamMessage]]:
    frame = stamped.frame
    watch = stamped.header.watch
    segment = state.segment
    if watch.id in state.past_watches or (segment and _is_before(watch, segment.header.watch)):
        return [_as_backfill(stamped)]
    start_s = span_s(stamped)[0]
    outputs: list[StreamMessage] = []
    if segment is not None:
        same_watch = segment.header.watch.id == watch.id
        pace = segment.pacing.devices.get(stamped.device_id)
        # After a clock fault an early time is the corrected one, so the frame is still live.
        steps_back = bool(stamped.clock_fault) and pace is not None and start_s < pace.reach_s - 1
        if not same_watch or steps_back or start_s - segment.leading_s > MAX_GAP_S:
            outputs += close_segment(state, state, watch_ended=not same_watch)
        elif frame.presses and not frame.channels and _awaits_samples(segment, start_s):
            segment.note_presses(frame, start_s)
            return close_segment(state, state, watch_ended=True) if frame.end_of_stream else []
    sent = yield from add_frame(state, state, stamped)
    return outputs + ([_as_backfill(stamped)] if sent is None else sent)


def _is_before(watch: Watch, running: Watch) -> bool:
    """A watch that passed in an outage was never seen, and must not end the one that followed."""
    return watch.start_us < running.start_us and not (watch.recording or running.recording)


def _awaits_samples(segment: OpenSegment, time_s: float) -> bool:
    """A press that is sent on its own must not hurry the line past samples that are to come."""
    return any(p.kinds and p.due_s + 1 >= time_s for p in segment.pacing.devices.values())


def _as_backfill(stamped: StampedFrame) -> StampedFrame:
    late = StampedFrame()
    late.CopyFrom(stamped)
    late.header.backfill = True
    return late
