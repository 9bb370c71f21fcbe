"""What conditioning remembers of one wearer, and how it opens and closes their segments."""

from math import floor

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.stage.channels import frame_duration_us
from buddyline.stage.handover import Reached
from buddyline.stage.requests import SIDE_BY_SIDE, Asking
from buddyline.stage.streams import StreamMessage
from buddyline.v1.frames_pb2 import StampedFrame

from .order import Order
from .segment import MAX_CHANNELS, OpenSegment

REMEMBERED_WATCHES = 8


class Upload(msgspec.Struct, array_like=True):
    """One device's stored frames. Each device's are analysed apart."""

    number: int
    segment: OpenSegment | None = None
    unsorted: list[StampedFrame] = []


class ConditioningState(msgspec.Struct):
    """A live state has the `segment`, and a backfill state the `uploads`."""

    orders: dict[str, Order] = {}
    segment: OpenSegment | None = None
    past_watches: list[str] = []
    segments: int = 0
    uploads: dict[str, Upload] = {}
    reached: Reached = msgspec.field(default_factory=Reached)
    usual: dict[str, NDArray[np.float64]] = {}
    """What the last segment's channels were like. By that, a still signal is told from noise."""


def add_frame(
    state: ConditioningState, holder: ConditioningState | Upload, stamped: StampedFrame
) -> Asking[list[StreamMessage] | None]:
    """Give a frame to the holder's segment. `None` if its seconds have already been sent."""
    start_s, duration_s = span_s(stamped)
    segment = holder.segment = holder.segment or _open(state, holder, stamped)
    yield SIDE_BY_SIDE
    if (pace := segment.pacing.admit(stamped, start_s, duration_s, segment.position_s)) is None:
        return None
    outputs: list[StreamMessage] = [*(yield from segment.add(stamped, pace, start_s, duration_s))]
    if stamped.frame.end_of_stream:
        outputs += close_segment(state, holder, watch_ended=True)
    return outputs


def close_segment(
    state: ConditioningState, holder: ConditioningState | Upload, *, watch_ended: bool
) -> list[StreamMessage]:
    """Send all that the holder's segment has left."""
    segment = holder.segment
    holder.segment = None
    if segment is None:
        return []
    if watch_ended:
        state.past_watches = [*state.past_watches, segment.header.watch.id][-REMEMBERED_WATCHES:]
    outputs: list[StreamMessage] = [*segment.close(watch_ended=watch_ended)]
    state.reached.note(segment.header, segment.position_s)
    state.usual = segment.usual | {key: each.history for key, each in segment.channels.items()}
    return outputs


def span_s(stamped: StampedFrame) -> tuple[float, float]:
    """A frame's start in the seconds of its watch, and its length."""
    start_s = (stamped.start_us - stamped.header.watch.start_us) / 1e6
    return start_s, frame_duration_us(stamped.frame) / 1e6


def _open(
    state: ConditioningState, holder: ConditioningState | Upload, stamped: StampedFrame
) -> OpenSegment:
    header = stamped.header
    first_s = floor(span_s(stamped)[0] + 1e-4)
    segment = OpenSegment(header, first_s, first_s, state.segments)
    state.segments += 1
    if isinstance(holder, Upload):
        segment.upload = holder.number
    if state.reached.shift_s(header, first_s) is not None:
        segment.usual = dict(list(state.usual.items())[-MAX_CHANNELS:])
    return segment
