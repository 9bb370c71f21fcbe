"""Drives one stage for one wearer and lane. Both runners are built on it."""

from collections.abc import Callable, Generator, Sequence
from math import inf
from typing import Any, Generic

import msgspec

from buddyline.stage import codec
from buddyline.stage.interface import Outputs, Stage, State, Tick, sees_each_arrival
from buddyline.stage.merge import Merge, Segment
from buddyline.stage.requests import SIDE_BY_SIDE, Asking
from buddyline.stage.step import Step
from buddyline.stage.streams import STREAMS, StreamMessage, keep_rows, row_fields, stream_of
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import StampedFrame
from buddyline.v1.header_pb2 import Header

SNAPSHOT_VERSION = 1

OnError = Callable[[Header, Exception], None]
_Method = Callable[[Any, Any], Outputs | Asking[Outputs]]


class Snapshot(msgspec.Struct):
    """All that a driver needs to go on where it was."""

    version: int
    header: Header
    merge: Merge
    silent_s: dict[str, float]
    state_version: int
    state: msgspec.Raw


class Driver(Generic[State]):
    """Merges a wearer's inputs, calls the stage, and stamps what it returns into `outputs`.

    With `on_error`, an exception in the stage is reported there and resets this wearer alone.
    """

    def __init__(
        self,
        stage: Stage[State],
        header: Header,
        *,
        inputs: Sequence[str] | None = None,
        on_error: OnError | None = None,
        state: State | None = None,
    ) -> None:
        self.stage = stage
        self.header = header
        self.state = stage.start(header, None) if state is None else state
        self.outputs: list[StreamMessage] = []
        self._inputs = stage.inputs if inputs is None else inputs
        self._merged = [stream for stream in self._inputs if stream != "frames"]
        """The inputs that steps wait for. Frames are not cut into seconds, so they are not."""
        self._on_error = on_error
        self._receives = sees_each_arrival(stage)
        self._merge = Merge()
        self._unseen: list[tuple[_Method, Any, Header]] = []
        """What `advance` has yet to show the stage, in order: the hook to call, the message,
        command or tick to call it with, and the header that its outputs inherit."""
        self._silent_s = dict.fromkeys(self._inputs, 0.0)

    def receive(self, stream: str, message: StreamMessage) -> None:
        """Take one input message. Call `advance` after a batch of them."""
        header = message.header
        is_merged = header.HasField("through_s")
        if is_merged and not self._merge.add(self._merged, stream, message, header):
            return
        if type(message) is not StampedFrame or not message.frame.occasional:
            self._silent_s[stream] = 0.0
        if header.received_us >= self.header.received_us:
            self.header = header
        if self._receives:
            self._unseen.append((self.stage.receive, message, header))

    def command(self, command: Command) -> None:
        """Take an operator's command. Call `advance` after it."""
        if command.action in (Command.ACTION_START_WATCH, Command.ACTION_EXTEND_WATCH):
            self.header = command.header
        if command.action == Command.ACTION_START_WATCH:
            self._silent_s = dict.fromkeys(self._inputs, 0.0)
        self._unseen.append((self.stage.command, command, command.header))

    def tick(self, now_us: int, elapsed_s: float, restate: bool = False) -> bool:
        """Tell the stage that time has passed. True if `advance` is due.

        The runner ticks only while it has read all its input, so that a backlog of its own is not
        taken for a wearer's silence.
        """
        is_spared = self.header.backfill and not self.stage.ticks_in_backfill
        if is_spared or type(self.stage).tick is Stage.tick:
            return self.wait(elapsed_s)
        for stream in self._silent_s:
            self._silent_s[stream] += elapsed_s
        tick = Tick(now_us, self.header, self._silent_s, restate)
        self._unseen.append((self.stage.tick, tick, self.header))
        self.wait(elapsed_s)
        return True

    def wait(self, elapsed_s: float) -> bool:
        """Let time pass for the merge alone. True if it gave up on an input: `advance` is due."""
        return self._merge.wait(elapsed_s)

    def advance(self) -> Asking[None]:
        """Show the stage what has come, and then run every step that the inputs allow."""
        if self._unseen:
            unseen = self._unseen
            self._unseen = []
            for method, event, cause in unseen:
                yield SIDE_BY_SIDE
                now_us = event.now_us if type(event) is Tick else 0
                for index, message in enumerate((yield from self._call(method, event, cause))):
                    self._send_aside(message, index, cause, now_us)
        while due := self._merge.next_step(self.stage.step_s):
            segment, step = due
            yield SIDE_BY_SIDE
            method = self.stage.step if segment.started else self._first_step
            segment.started = True
            self._send_step(segment, step, (yield from self._call(method, step, step.header)))
        if self.stage.step_s > 1 and (new := self._merge.announce()) and not new.started:
            self._promise_quiet(new)

    def take_outputs(self) -> list[StreamMessage]:
        """The messages made since the last call."""
        outputs = self.outputs
        self.outputs = []
        return outputs

    def snapshot(self) -> bytes:
        """Serialise the driver, after `advance`. Outputs that are not yet taken are left out."""
        state = msgspec.Raw(codec.encode(self.state))
        version = self.stage.state_version
        return codec.encode(
            Snapshot(SNAPSHOT_VERSION, self.header, self._merge, self._silent_s, version, state)
        )

    @classmethod
    def restore(
        cls,
        stage: Stage[State],
        data: bytes,
        *,
        inputs: Sequence[str] | None = None,
        on_error: OnError | None = None,
    ) -> "Driver[State]":
        """Rebuild a driver from its `snapshot`."""
        snapshot = codec.decode(data, Snapshot)
        if snapshot.version != SNAPSHOT_VERSION:
            raise ValueError(f"snapshot version {snapshot.version} is not known to this release")
        if snapshot.state_version == stage.state_version:
            state = codec.decode(snapshot.state, stage.state_type)
        else:
            state = stage.migrate(snapshot.state_version, bytes(snapshot.state))
        driver = cls(stage, snapshot.header, inputs=inputs, on_error=on_error, state=state)
        driver._merge = snapshot.merge
        # An input that the stage no longer reads would stay silent for ever.
        driver._silent_s = {name: snapshot.silent_s.get(name, 0.0) for name in driver._inputs}
        for segment in driver._merge.segments:
            segment.inputs = {n: own for n, own in segment.inputs.items() if n in driver._inputs}
        return driver

    def _first_step(self, state: State, step: Step) -> Outputs | Asking[Outputs]:
        self.state = self.stage.start(step.header, state)
        return self.stage.step(self.state, step)

    def _call(self, method: _Method, event: Any, cause: Header) -> Asking[Outputs]:
        try:
            result = method(self.state, event)
            outputs = (yield from result) if isinstance(result, Generator) else result
        except Exception as error:  # noqa: BLE001 - one wearer's fault must not stop the rest
            self._reset(cause, error)
            return ()
        if outputs:
            yield SIDE_BY_SIDE
        return outputs

    def _send_aside(self, message: StreamMessage, index: int, cause: Header, now_us: int) -> None:
        """Stamp a message that is no step's result, such as an alert or a command."""
        header = message.header
        if not header.wearer_id:
            _inherit(header, cause)
            header.time_us = now_us or cause.time_us
        if type(message) is Command:
            header.backfill = False
            header.ClearField("through_s")
        if header.HasField("through_s"):
            _identify(message)
        elif not header.id:
            header.id = f"{now_us or cause.id}/{header.wearer_id}/{stream_of(message)}/{index}"
        self.outputs.append(message)

    def _send_step(self, segment: Segment, step: Step, outputs: Outputs) -> None:
        """Stamp a step's results with the seconds that they cover, which is how readers merge them.

        A segment's last step always sends a message, so that readers learn of the end.
        """
        output_type = STREAMS[self.stage.output]
        if step.end and not any(type(message) is output_type for message in outputs):
            outputs = [*outputs, output_type()]
        source = step.header
        for index, message in enumerate(outputs):
            if type(message) is Command:
                self._send_aside(message, index, source, 0)
                continue
            header = message.header
            after_s = step.after_s
            through_s = step.through_s
            if header.HasField("through_s") and not step.end:
                through_s = header.through_s
            if type(message) is output_type:
                if through_s <= segment.sent_s and not step.end and not _has_rows(message):
                    continue
                after_s = segment.sent_s
                segment.sent_s = through_s
                if step.end:
                    header.end_s = source.end_s if source.HasField("end_s") else through_s
                    header.watch_ended = source.watch_ended
                    keep_rows(message, -inf, header.end_s + 1e-3)
                elif self.stage.step_s > 1:
                    header.quiet_until_s = through_s + self.stage.step_s - 1
            self._send(message, source, after_s, through_s, "/end" if step.end else "")

    def _promise_quiet(self, segment: Segment) -> None:
        """Tell readers when this stage's first result is due, so that they do not wait for it.

        A stage with 30 s steps says nothing for its first 30 s. Without this empty message, a stage
        that reads it would hold back its own results until it gave up waiting.
        """
        message = STREAMS[self.stage.output]()
        message.header.quiet_until_s = segment.due_s(self.stage.step_s) - 1
        self._send(message, segment.header, segment.position_s, segment.position_s)

    def _send(
        self, message: StreamMessage, source: Header, after_s: int, through_s: int, suffix: str = ""
    ) -> None:
        header = message.header
        header.after_s = after_s
        header.through_s = through_s
        _inherit(header, source)
        _identify(message, suffix)
        self.outputs.append(message)

    def _reset(self, header: Header, error: Exception) -> None:
        if self._on_error is None:
            raise error
        self._on_error(header, error)
        try:
            self.state = self.stage.start(header, self.state)
        except Exception as again:  # noqa: BLE001 - the state is beyond saving
            self._on_error(header, again)
            self.state = self.stage.start(header, None)


def _has_rows(message: StreamMessage) -> bool:
    return any(getattr(message, name) for name in row_fields(type(message)))


def _inherit(header: Header, source: Header) -> None:
    header.wearer_id = source.wearer_id
    header.received_us = source.received_us
    header.segment_s = source.segment_s
    header.segment_number = source.segment_number
    if source.backfill:
        header.backfill = True
        header.upload = source.upload
    if behind_s := source.behind_s:
        header.behind_s.update(behind_s)
    header.wearer.CopyFrom(source.wearer)
    header.watch.CopyFrom(source.watch)


def _identify(message: StreamMessage, suffix: str = "") -> None:
    """The id depends only on what is covered, so a message made again after a crash repeats it."""
    header = message.header
    watch = header.watch
    through_s = header.through_s
    lane = f"backfill{header.segment_number}/" if header.backfill else ""
    header.time_us = watch.start_us + through_s * 1_000_000
    header.id = f"{watch.id}/{lane}{stream_of(message)}/{header.after_s}-{through_s}{suffix}"
