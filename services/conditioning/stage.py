"""The conditioning stage: decides which watch, segment and lane each frame belongs to."""

from bisect import insort
from itertools import count
from math import floor
from typing import Any

import msgspec

from buddyline.stage import codec
from buddyline.stage.channels import frame_duration_us
from buddyline.stage.interface import Outputs, Stage, Tick
from buddyline.stage.requests import Asking
from buddyline.stage.streams import MOST_UPLOADS, StreamMessage
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import StampedFrame
from buddyline.v1.header_pb2 import Header

from .order import Order
from .segment import Segment

MAX_GAP_S = 600.0
"""A shorter gap is sent as seconds without signal. A longer one begins a new segment."""
MAX_BACKFILL_GAP_S = 5.0
"""The holes between stretches of backfill were covered live, so they are not filled."""
UPLOAD_PAUSE_S = 10.0
"""A wearer whose stored frames stop for this long has sent them all."""
MOST_UNSORTED = 256
SORTED_AFTER_S = 2.0
"""Stored frames that come out of order are gathered, until there are so many or they pause."""
MAX_DEVICES = 16
REMEMBERED_WATCHES = 8


class Upload(msgspec.Struct, array_like=True):
    """One device's stored frames. Each device's are analysed apart, as they come."""

    number: int
    segment: Segment | None = None
    unsorted: list[StampedFrame] = []


class ConditioningState(msgspec.Struct):
    """A live state has the `segment`, and a backfill state the `uploads`."""

    orders: dict[str, Order] = {}
    segment: Segment | None = None
    past_watches: list[str] = []
    segments: int = 0
    uploads: dict[str, Upload] = {}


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
        device_id, frame = message.device_id, message.frame
        order = state.orders.pop(device_id, None) or Order()
        state.orders[device_id] = order
        if len(state.orders) > MAX_DEVICES:
            del state.orders[next(iter(state.orders))]
        order.notice_restart(message)
        if not order.is_new(frame.boot_id, frame.sequence) or message.off_watch:
            return ()
        if message.header.backfill:
            return (yield from _take_stored(state, message))
        outputs: list[StreamMessage] = []
        for stamped in order.release(message):
            outputs += yield from _take_live(state, stamped)
        return outputs

    def tick(self, state: ConditioningState, tick: Tick) -> Outputs | Asking[Outputs]:
        """Samples that have come must be judged, though nothing comes after them."""
        silent_s, segment = tick.silent_s["frames"], state.segment
        if segment and segment.pacing.can_go_on:
            return segment.send(segment.pacing.horizon_in_silence_s(silent_s))
        return _after_a_pause(state, silent_s) if state.uploads else ()

    def command(self, state: ConditioningState, command: Command) -> Outputs:
        if command.action != Command.ACTION_END_WATCH or state.segment is None:
            return ()
        if state.segment.header.watch.id != command.header.watch.id:
            return ()
        return _close(state, state, watch_ended=True)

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
            state.uploads[device_id], state.segment = Upload(0, state.segment), None
        return state


def _take_live(state: ConditioningState, stamped: StampedFrame) -> Asking[list[StreamMessage]]:
    frame, watch, segment = stamped.frame, stamped.header.watch, state.segment
    if watch.id in state.past_watches:
        return [_as_backfill(stamped)]
    start_s = _span_s(stamped)[0]
    outputs: list[StreamMessage] = []
    if segment is not None:
        same_watch = segment.header.watch.id == watch.id
        pace = segment.pacing.devices.get(stamped.device_id)
        # After a clock fault an early time is the corrected one, so the frame is still live.
        steps_back = bool(stamped.clock_fault) and pace is not None and start_s < pace.reach_s - 1
        if not same_watch or steps_back or start_s - segment.leading_s > MAX_GAP_S:
            outputs += _close(state, state, watch_ended=not same_watch)
        elif frame.presses and not frame.channels and _awaits_samples(segment, start_s):
            segment.note_presses(frame, start_s)
            return _close(state, state, watch_ended=True) if frame.end_of_stream else []
    return outputs + (yield from _add(state, state, stamped))


def _awaits_samples(segment: Segment, time_s: float) -> bool:
    """A press that is sent on its own must not hurry the line past samples that are to come."""
    return any(p.kinds and p.due_s + 1 >= time_s for p in segment.pacing.devices.values())


def _take_stored(state: ConditioningState, stamped: StampedFrame) -> Asking[list[StreamMessage]]:
    outputs: list[StreamMessage] = []
    if (upload := state.uploads.get(stamped.device_id)) is None:
        if len(state.uploads) >= MOST_UPLOADS:
            outputs += yield from _finish(state, next(iter(state.uploads)))
        taken = {upload.number for upload in state.uploads.values()}
        upload = state.uploads[stamped.device_id] = Upload(
            next(n for n in count() if n not in taken)
        )
    is_in_order = not upload.unsorted and not _is_sent(upload.segment, stamped)
    insort(upload.unsorted, stamped, key=lambda held: held.start_us)
    if is_in_order or len(upload.unsorted) >= MOST_UNSORTED or stamped.frame.end_of_stream:
        outputs += yield from _analyse(state, upload)
    if stamped.frame.end_of_stream:  # The live lane must hear of it.
        outputs.append(Command(action=Command.ACTION_END_WATCH, by=stamped.device_id))
    return outputs


def _after_a_pause(state: ConditioningState, silent_s: float) -> Asking[Outputs]:
    outputs: list[StreamMessage] = []
    for device_id, upload in list(state.uploads.items()):
        is_recording = upload.segment is not None and upload.segment.header.watch.recording
        if silent_s >= UPLOAD_PAUSE_S and not is_recording:
            outputs += yield from _finish(state, device_id)
        elif silent_s >= SORTED_AFTER_S:
            outputs += yield from _analyse(state, upload)
    return outputs


def _finish(state: ConditioningState, device_id: str) -> Asking[list[StreamMessage]]:
    upload = state.uploads.pop(device_id)
    return (yield from _analyse(state, upload)) + _close(state, upload, watch_ended=False)


def _analyse(state: ConditioningState, upload: Upload) -> Asking[list[StreamMessage]]:
    outputs: list[StreamMessage] = []
    frames, upload.unsorted = upload.unsorted, []
    for stamped in frames:
        if (segment := upload.segment) and (
            segment.header.watch.id != stamped.header.watch.id
            or _is_sent(segment, stamped)
            or _span_s(stamped)[0] - segment.leading_s > MAX_BACKFILL_GAP_S
        ):
            outputs += _close(state, upload, watch_ended=False)
        outputs += yield from _add(state, upload, stamped)
    return outputs


def _add(
    state: ConditioningState, holder: ConditioningState | Upload, stamped: StampedFrame
) -> Asking[list[StreamMessage]]:
    start_s, duration_s = _span_s(stamped)
    if holder.segment is None:
        first_s = floor(start_s + 1e-4)
        upload = holder.number if isinstance(holder, Upload) else 0
        holder.segment = Segment(stamped.header, first_s, first_s, state.segments, upload)
        state.segments += 1
    segment = holder.segment
    yield None
    if (pace := segment.pacing.admit(stamped, start_s, duration_s, segment.position_s)) is None:
        return [] if stamped.header.backfill else [_as_backfill(stamped)]
    outputs: list[StreamMessage] = [*(yield from segment.add(stamped, pace, start_s, duration_s))]
    if stamped.frame.end_of_stream:
        outputs += _close(state, holder, watch_ended=True)
    return outputs


def _close(
    state: ConditioningState, holder: ConditioningState | Upload, *, watch_ended: bool
) -> list[StreamMessage]:
    segment, holder.segment = holder.segment, None
    if segment is None:
        return []
    if watch_ended:
        state.past_watches = [*state.past_watches, segment.header.watch.id][-REMEMBERED_WATCHES:]
    return [*segment.close(watch_ended=watch_ended)]


def _span_s(stamped: StampedFrame) -> tuple[float, float]:
    """A frame's start in the seconds of its watch, and its length."""
    start_s = (stamped.start_us - stamped.header.watch.start_us) / 1e6
    return start_s, frame_duration_us(stamped.frame) / 1e6


def _is_sent(segment: Segment | None, stamped: StampedFrame) -> bool:
    if segment is None or segment.header.watch.id != stamped.header.watch.id:
        return False
    start_s, duration_s = _span_s(stamped)
    return duration_s > 0 and start_s + duration_s <= segment.position_s


def _as_backfill(stamped: StampedFrame) -> StampedFrame:
    late = StampedFrame()
    late.CopyFrom(stamped)
    late.header.backfill = True
    return late
