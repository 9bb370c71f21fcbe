"""The backfill lane: puts each device's stored frames in order, and analyses them."""

from bisect import insort
from itertools import count

from buddyline.stage.interface import Outputs
from buddyline.stage.requests import Asking
from buddyline.stage.streams import MOST_UPLOADS, StreamMessage
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import StampedFrame

from .segment import OpenSegment
from .state import ConditioningState, Upload, add_frame, close_segment, span_s

MAX_GAP_S = 5.0
"""The holes between stretches of backfill were covered live, so they are not filled."""
PAUSE_S = 10.0
"""A wearer whose stored frames stop for this long has sent them all."""
MOST_UNSORTED = 256
SORTED_AFTER_S = 2.0
"""Frames that do not go on from the last are gathered, until there are so many or they pause."""


def take_stored(state: ConditioningState, stamped: StampedFrame) -> Asking[Outputs]:
    """Take a frame of the backfill lane."""
    outputs: list[StreamMessage] = []
    if (upload := state.uploads.get(stamped.device_id)) is None:
        if len(state.uploads) >= MOST_UPLOADS:
            outputs += yield from _finish(state, next(iter(state.uploads)))
        taken = {other.number for other in state.uploads.values()}
        upload = Upload(next(number for number in count() if number not in taken))
        state.uploads[stamped.device_id] = upload
    if upload.segment is None or _goes_on(upload.segment, stamped):
        outputs += (yield from add_frame(state, upload, stamped)) or []
        is_due = False
    else:
        insort(upload.unsorted, stamped, key=lambda held: held.start_us)
        waited_s = (stamped.header.received_us - upload.segment.header.received_us) / 1e6
        is_due = len(upload.unsorted) >= MOST_UNSORTED or waited_s > PAUSE_S
    if is_due or stamped.frame.end_of_stream or stamped.header.watch.recording:
        outputs += yield from _analyse_unsorted(state, upload)
    if stamped.frame.end_of_stream:  # The live lane must hear of it.
        outputs.append(Command(action=Command.ACTION_END_WATCH, by=stamped.device_id))
    return outputs


def after_a_pause(state: ConditioningState, silent_s: float) -> Asking[Outputs]:
    """Analyse what has been gathered, and at last the seconds that waited for their look-ahead."""
    outputs: list[StreamMessage] = []
    for device_id, upload in list(state.uploads.items()):
        is_recording = upload.segment is not None and upload.segment.header.watch.recording
        if silent_s >= PAUSE_S and not is_recording:
            outputs += yield from _finish(state, device_id)
        elif silent_s >= SORTED_AFTER_S:
            outputs += yield from _analyse_unsorted(state, upload)
    return outputs


def _finish(state: ConditioningState, device_id: str) -> Asking[list[StreamMessage]]:
    upload = state.uploads.pop(device_id)
    outputs = yield from _analyse_unsorted(state, upload)
    return outputs + close_segment(state, upload, watch_ended=False)


def _analyse_unsorted(state: ConditioningState, upload: Upload) -> Asking[list[StreamMessage]]:
    outputs: list[StreamMessage] = []
    frames = upload.unsorted
    upload.unsorted = []
    for stamped in frames:
        if upload.segment and not _goes_on(upload.segment, stamped):
            outputs += close_segment(state, upload, watch_ended=False)
        outputs += (yield from add_frame(state, upload, stamped)) or []
    return outputs


def _goes_on(segment: OpenSegment, stamped: StampedFrame) -> bool:
    start_s, duration_s = span_s(stamped)
    is_sent = duration_s > 0 and start_s + duration_s <= segment.position_s
    is_near = not is_sent and start_s - segment.leading_s <= MAX_GAP_S
    return is_near and segment.header.watch.id == stamped.header.watch.id
