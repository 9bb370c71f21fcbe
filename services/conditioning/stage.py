"""The conditioning stage: decides which watch, segment and lane each frame belongs to."""

from math import floor

import msgspec

from buddyline.stage.channels import frame_duration_us
from buddyline.stage.interface import Outputs, Stage
from buddyline.stage.requests import Asking
from buddyline.stage.streams import StreamMessage
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import StampedFrame
from buddyline.v1.header_pb2 import Header

from .order import Order
from .segment import Segment, has_heart_signal

MAX_GAP_S = 600.0
"""A shorter gap is sent as seconds without signal. A longer one begins a new segment."""
MAX_BACKFILL_GAP_S = 5.0
"""The holes between stretches of backfill were covered live, so they are not filled."""
UPLOAD_PAUSE_US = 10_000_000
"""A device whose stored frames stop for this long has sent them all."""
MAX_DEVICES = 16
REMEMBERED_WATCHES = 8


class ConditioningState(msgspec.Struct):
    orders: dict[str, Order] = {}
    segment: Segment | None = None
    past_watches: list[str] = []
    segments: int = 0


class ConditioningStage(Stage[ConditioningState]):
    """Frames in; whole seconds of signals out. Frames too late for that go to the backfill lane."""

    inputs = ("frames",)
    output = "signals"
    state_type = ConditioningState

    def start(self, header: Header, previous: ConditioningState | None) -> ConditioningState:
        if previous is None:
            return ConditioningState()
        return ConditioningState(previous.orders, None, previous.past_watches, previous.segments)

    def receive(self, state: ConditioningState, message: StampedFrame) -> Asking[Outputs]:
        device_id, frame, backfill = message.device_id, message.frame, message.header.backfill
        order = state.orders.pop(device_id, None) or Order()
        state.orders[device_id] = order
        if len(state.orders) > MAX_DEVICES:
            del state.orders[next(iter(state.orders))]
        if not order.is_new(frame.boot_id, frame.sequence) or message.off_watch:
            return ()
        outputs: list[StreamMessage] = []
        for stamped in [message] if backfill else order.release(message):
            outputs += yield from _process(state, stamped)
        if backfill and frame.end_of_stream:  # The live lane must hear of it.
            outputs.append(Command(action=Command.ACTION_END_WATCH, by=device_id))
        return outputs

    def command(self, state: ConditioningState, command: Command) -> Outputs:
        if command.action != Command.ACTION_END_WATCH or state.segment is None:
            return ()
        if state.segment.header.watch.id != command.header.watch.id:
            return ()
        return _close(state, watch_ended=True)


def _process(state: ConditioningState, stamped: StampedFrame) -> Asking[list[StreamMessage]]:
    header, segment = stamped.header, state.segment
    watch, frame = header.watch, stamped.frame
    start_s = (stamped.start_us - watch.start_us) / 1e6
    duration_s = frame_duration_us(frame) / 1e6
    same_watch = segment is not None and segment.header.watch.id == watch.id
    is_sent = segment is not None and same_watch and start_s + duration_s <= segment.position_s
    is_sent = is_sent and duration_s > 0
    # After a clock fault an early time is the corrected one, and the frame is live all the same.
    is_late = (is_sent and not stamped.clock_fault) or watch.id in state.past_watches
    if is_late and not header.backfill:
        if segment is not None and is_sent:
            segment.expect(stamped, start_s + duration_s, duration_s)
        late = StampedFrame()
        late.CopyFrom(stamped)
        late.header.backfill = True
        return [late]
    outputs: list[StreamMessage] = []
    if segment is not None:
        longest_gap_s = MAX_BACKFILL_GAP_S if header.backfill else MAX_GAP_S
        if not same_watch or is_sent or start_s - segment.leading_s > longest_gap_s:
            if header.backfill and _gives_way(stamped, segment):
                return outputs
            outputs += _close(state, watch_ended=not same_watch and not header.backfill)
    if state.segment is None:
        first_s = floor(start_s + 1e-4)
        state.segment = Segment(header, first_s, first_s, state.segments)
        state.segments += 1
    yield None
    outputs += yield from state.segment.add(stamped, start_s, duration_s)
    if frame.end_of_stream:
        outputs += _close(state, watch_ended=True)
    return outputs


def _gives_way(stamped: StampedFrame, segment: Segment) -> bool:
    """Two uploads at once would cut each other to pieces. The one with the heart is analysed."""
    if stamped.header.received_us - segment.header.received_us > UPLOAD_PAUSE_US:
        return False
    return bool(segment.heart_devices - {stamped.device_id}) and not has_heart_signal(stamped.frame)


def _close(state: ConditioningState, *, watch_ended: bool) -> Outputs:
    segment, state.segment = state.segment, None
    if segment is None:
        return ()
    if watch_ended:
        state.past_watches = [*state.past_watches, segment.header.watch.id][-REMEMBERED_WATCHES:]
    return segment.close(watch_ended=watch_ended)
