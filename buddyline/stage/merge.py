"""Merges one wearer's input streams by event time."""

from collections.abc import Sequence
from math import inf
from typing import Any

import msgspec
from google.protobuf.message import Message

from buddyline.stage.step import Step
from buddyline.stage.streams import keep_rows
from buddyline.v1.header_pb2 import Header

MAX_STEP_S = 60
"""A backlog is worked off in steps of at most this, which bounds their memory."""
MAX_HOLE_S = 3600
"""A longer stretch that no input covers is skipped, and the stage starts afresh."""
MAX_HELD = 1200
"""Messages held for one input. Beyond that, the merge gives up on whatever it waits for."""
MAX_TRAIL_S = 3
"""How far a healthy input may trail the others, because its stage looks ahead."""
PATIENCE_S = 5.0
"""How long an input may trail by more than that without advancing."""
FAST_PATIENCE_S = 30.0
"""The same for a recording that is replayed faster than real time. Nobody's help depends on it, so
it is better to wait for a service to restart than to go on without its results."""
REMEMBERED_SEGMENTS = 4
"""Finished segments that are kept, so that a repeat of their messages is known as one."""
_NOTHING: frozenset[str] = frozenset()


class Input(msgspec.Struct, array_like=True):
    """One stream within one segment."""

    through_s: int
    """The last second that the stream has sent."""
    covered_s: int
    """The last second that need not be waited for: `through_s`, or later if the stream has said
    that it will send nothing before then."""
    held: list[tuple[int, int, Message]] = []
    """Messages that wait for a step, as (`after_s`, `through_s`, message). The two times are copies
    from the header, because reading a Protobuf field is slow and each step compares them."""
    ended: bool = False
    given_up: bool = False
    """It fell behind for too long, so steps go on without it until it catches up."""
    stalled_s: float = 0.0
    """For how long it has been behind the others without sending anything new."""


class Segment(msgspec.Struct, array_like=True):
    """An unbroken run of seconds within a watch."""

    key: tuple[str, int, int]
    header: Header
    position_s: int
    """Where the last step ended."""
    inputs: dict[str, Input]
    started: bool = False
    finished: bool = False
    sent_s: int = 0
    """The last `through_s` of the stage's own output."""
    leading_s: int = 0
    """The last second that any input has sent."""
    received_us: int = 0
    ending: bool = False
    """An input has sent its last message, whose header is then kept."""
    announced: bool = False
    """`announce` has returned it."""

    def due_s(self, step_s: int) -> int:
        """Where the next step ends, at the earliest."""
        return (self.position_s // step_s + 1) * step_s


class Merge(msgspec.Struct, array_like=True):
    """Holds messages until every input has covered their seconds, and drops repeats."""

    segments: list[Segment] = []

    def add(self, streams: Sequence[str], stream: str, message: Any, header: Header) -> bool:
        """Take a message from one of `streams`. False means that it brought nothing new."""
        segment = self._segment(streams, stream, header)
        after_s = header.after_s
        through_s = header.through_s
        ends = header.HasField("end_s")
        source = segment.inputs.get(stream)
        if source is None:  # An upgrade gave the stage this input after the segment began.
            source = segment.inputs[stream] = Input(after_s, after_s)
        quiet_s = header.quiet_until_s
        if quiet_s > source.covered_s and header.HasField("quiet_until_s"):
            source.covered_s = quiet_s
        if source.ended or (through_s <= source.through_s and not ends):
            return False
        if after_s < source.through_s:  # After a restart, old and new rows may share a message.
            keep_rows(message, source.through_s, inf)
            after_s = header.after_s = source.through_s
        if through_s > source.through_s:
            source.through_s = through_s
        if through_s > source.covered_s:
            source.covered_s = through_s
        if through_s > segment.leading_s:
            segment.leading_s = through_s
        source.ended = ends
        source.stalled_s = 0.0
        if source.given_up and source.covered_s >= segment.position_s - MAX_TRAIL_S:
            source.given_up = False
        if not segment.finished and through_s > segment.position_s:
            source.held.append((after_s, through_s, message))
        received_us = header.received_us
        if ends or (not segment.ending and received_us >= segment.received_us):
            segment.header = header
            segment.received_us = received_us
            segment.ending = ends
        if len(source.held) > MAX_HELD:
            for other in segment.inputs.values():
                other.given_up |= other.covered_s < source.through_s - MAX_HELD // 2
        return True

    def announce(self) -> Segment | None:
        """The current segment, the first time that this is asked."""
        segment = self._head()
        if segment is None or segment.announced:
            return None
        segment.announced = True
        return segment

    def wait(self, elapsed_s: float) -> bool:
        """Count time in which the runner had no lag. True if that made it give up on an input."""
        segment = self._head()
        if segment is None or len(segment.inputs) == 1:
            return False
        sources = segment.inputs.values()
        due_s = inf if any(s.ended for s in sources) else segment.leading_s - MAX_TRAIL_S
        gave_up = False
        for source in sources:
            if source.covered_s < due_s and not source.ended and not source.given_up:
                source.stalled_s += elapsed_s
                is_fast = segment.leading_s - source.covered_s > 4 * PATIENCE_S + source.stalled_s
                is_fast = is_fast and segment.header.watch.recording
                source.given_up = source.stalled_s >= (FAST_PATIENCE_S if is_fast else PATIENCE_S)
                gave_up |= source.given_up
        return gave_up

    def next_step(self, step_s: int) -> tuple[Segment, Step] | None:
        """The next stretch that all inputs cover, ending on a multiple of `step_s`."""
        segment = self._head()
        if segment is None:
            return None
        due_s = segment.due_s(step_s)
        horizon_s = segment.leading_s
        is_awaiting = has_ended = False
        for source in segment.inputs.values():
            if source.ended:
                has_ended = True
            elif not source.given_up:
                if source.covered_s < due_s:
                    return None
                is_awaiting = True
                horizon_s = min(horizon_s, source.covered_s)
        end = has_ended and not is_awaiting
        if not end:
            horizon_s -= horizon_s % step_s
            if horizon_s < due_s:
                return None
        if horizon_s - segment.position_s > MAX_HOLE_S:
            self._skip_hole(segment, horizon_s)
        after_s = segment.position_s
        through_s = max(segment.position_s, horizon_s)
        if through_s - after_s > step_s:
            through_s = min(through_s, (after_s + max(MAX_STEP_S, step_s)) // step_s * step_s)
        segment.position_s = through_s
        segment.finished = end and through_s >= horizon_s
        messages = {}
        absent = _NOTHING
        for stream, source in segment.inputs.items():
            messages[stream] = _take(source, through_s)
            if source.given_up:
                absent |= {stream}
        return segment, Step(segment.header, after_s, through_s, messages, segment.finished, absent)

    def _head(self) -> Segment | None:
        for segment in self.segments:
            if not segment.finished:
                return segment
        return None

    def _segment(self, streams: Sequence[str], stream: str, header: Header) -> Segment:
        key = header.watch.id, header.segment_s, header.segment_number
        if not self.segments or self.segments[-1].key != key:
            for segment in self.segments:
                if segment.key == key:
                    return segment
            finished = [segment for segment in self.segments if segment.finished]
            for segment in finished[:-REMEMBERED_SEGMENTS]:
                self.segments.remove(segment)
            start_s = header.after_s
            inputs = {name: Input(start_s, start_s) for name in streams}
            self.segments.append(
                Segment(key, header, start_s, inputs, sent_s=start_s, leading_s=start_s)
            )
        # A stream comes in order, so one that has reached the newest segment has ended the rest.
        for earlier in self.segments[:-1]:
            if stream in earlier.inputs:
                earlier.inputs[stream].ended = True
        return self.segments[-1]

    @staticmethod
    def _skip_hole(segment: Segment, horizon_s: int) -> None:
        resume_s = min([horizon_s, *(s.held[0][0] for s in segment.inputs.values() if s.held)])
        if resume_s - segment.position_s > MAX_HOLE_S:
            segment.position_s = segment.sent_s = resume_s
            segment.started = False


def _take(source: Input, through_s: int) -> list[Any]:
    """The held messages that begin before `through_s`. Those that also end by then are let go."""
    taken = []
    used = 0
    for first_s, last_s, message in source.held:
        if first_s >= through_s:
            break
        taken.append(message)
        used += last_s <= through_s
    del source.held[:used]
    return taken
