"""Drives one stage for one wearer and lane. Both runners are built on it."""

from collections.abc import Callable, Generator, Sequence
from math import inf
from typing import Any, Generic

import msgspec

from buddyline.stage import codec
from buddyline.stage.interface import Outputs, Stage, State, Tick
from buddyline.stage.merge import Merge, Segment
from buddyline.stage.requests import Asking
from buddyline.stage.step import Step
from buddyline.stage.streams import STREAMS, StreamMessage, keep_rows, row_fields, stream_of
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.header_pb2 import Header

SNAPSHOT_VERSION = 1

OnError = Callable[[Header, Exception], None]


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
        """Frames cover no whole seconds, so no merge may wait for them."""
        self._on_error = on_error
        self._merge = Merge()
        self._silent_s = dict.fromkeys(self._inputs, 0.0)

    def receive(self, stream: str, message: StreamMessage) -> None:
        """Take one input message. Call `advance` after a batch of them."""
        header = message.header
        is_merged = header.HasField("through_s")
        if is_merged and not self._merge.add(self._merged, stream, message, header):
            return
        self._silent_s[stream] = 0.0
        if header.received_us >= self.header.received_us:
            self.header = header
        if type(self.stage).receive is not Stage.receive:
            self._call(self.stage.receive, message, header)

    @property
    def may_step(self) -> bool:
        """False if `advance` would certainly do nothing."""
        return self._merge.may_step(self.stage.step_s)

    def command(self, command: Command) -> None:
        """Pass on an operator's command."""
        if command.action in (Command.ACTION_START_WATCH, Command.ACTION_EXTEND_WATCH):
            self.header = command.header
        if command.action == Command.ACTION_START_WATCH:
            self._silent_s = dict.fromkeys(self._inputs, 0.0)
        self._call(self.stage.command, command, command.header)

    def tick(self, now_us: int, elapsed_s: float) -> bool:
        """Count time without lag, and tell the stage. Returns what `wait` does."""
        for stream in self._silent_s:
            self._silent_s[stream] += elapsed_s
        if type(self.stage).tick is not Stage.tick:
            tick = Tick(now_us, self.header, self._silent_s)
            self._call(self.stage.tick, tick, self.header, now_us)
        return self.wait(elapsed_s)

    def wait(self, elapsed_s: float) -> bool:
        """Count time without lag. True if the merge gave up on an input, so `advance` is due."""
        return self._merge.wait(elapsed_s)

    def advance(self) -> Asking[None]:
        """Run every step that the inputs allow."""
        while self.may_step and (due := self._merge.next_step(self.stage.step_s)):
            segment, step = due
            outputs: Outputs = ()
            try:
                if not segment.started:
                    segment.started = True
                    self.state = self.stage.start(step.header, self.state)
                result = self.stage.step(self.state, step)
                outputs = (yield from result) if isinstance(result, Generator) else result
            except Exception as error:  # noqa: BLE001 - one wearer's fault must not stop the rest
                self._reset(step.header, error)
            self._send_step(segment, step, outputs)
        if self.stage.step_s > 1 and (new := self._merge.announce()) and not new.started:
            self._promise_quiet(new)

    def take_outputs(self) -> list[StreamMessage]:
        """The messages made since the last call."""
        outputs, self.outputs = self.outputs, []
        return outputs

    def snapshot(self) -> bytes:
        """Serialise the driver. Outputs that have not been taken are not included."""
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
        driver._silent_s.update(snapshot.silent_s)
        return driver

    def _call(
        self, method: Callable[[State, Any], Outputs], event: Any, cause: Header, now_us: int = 0
    ) -> None:
        try:
            outputs = method(self.state, event)
        except Exception as error:  # noqa: BLE001 - one wearer's fault must not stop the rest
            self._reset(cause, error)
            return
        for index, message in enumerate(outputs):
            self._send_aside(message, index, cause, now_us)

    def _send_aside(self, message: StreamMessage, index: int, cause: Header, now_us: int) -> None:
        header = message.header
        if not header.wearer_id:
            _inherit(header, cause)
            header.time_us = now_us or cause.time_us
        if isinstance(message, Command):
            header.backfill = False
            header.ClearField("through_s")
        if header.HasField("through_s"):
            _identify(message)
        elif not header.id:
            header.id = f"{now_us or cause.id}/{header.wearer_id}/{stream_of(message)}/{index}"
        self.outputs.append(message)

    def _send_step(self, segment: Segment, step: Step, outputs: Outputs) -> None:
        output_type = STREAMS[self.stage.output]
        if not any(type(message) is output_type for message in outputs) and step.end:
            outputs = [*outputs, output_type()]
        source = step.header
        for index, message in enumerate(outputs):
            if isinstance(message, Command):
                self._send_aside(message, index, source, 0)
                continue
            header = message.header
            own = header.HasField("through_s") and not step.end
            header.through_s = header.through_s if own else step.through_s
            if type(message) is output_type:
                if header.through_s <= segment.sent_s and not step.end and not _has_rows(message):
                    continue
                header.after_s, segment.sent_s = segment.sent_s, header.through_s
                if step.end:
                    header.end_s = source.end_s if source.HasField("end_s") else step.through_s
                    header.watch_ended = source.watch_ended
                    keep_rows(message, -inf, header.end_s + 1e-3)
                elif self.stage.step_s > 1:
                    header.quiet_until_s = header.through_s + self.stage.step_s - 1
            else:
                header.after_s = step.after_s
            _inherit(header, source)
            _identify(message, "/end" if step.end else "")
            self.outputs.append(message)

    def _promise_quiet(self, segment: Segment) -> None:
        """Or those who merge a slow stage would wait for its first step."""
        message, step_s = STREAMS[self.stage.output](), self.stage.step_s
        header = message.header
        header.after_s = header.through_s = segment.position_s
        header.quiet_until_s = (segment.position_s // step_s + 1) * step_s - 1
        _inherit(header, segment.header)
        _identify(message)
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
    header.segment_s, header.segment_number = source.segment_s, source.segment_number
    header.backfill = source.backfill
    header.wearer.CopyFrom(source.wearer)
    header.watch.CopyFrom(source.watch)


def _identify(message: StreamMessage, suffix: str = "") -> None:
    header = message.header
    watch, through_s = header.watch, header.through_s
    lane = f"backfill{header.segment_number}/" if header.backfill else ""
    header.time_us = watch.start_us + through_s * 1_000_000
    header.id = f"{watch.id}/{lane}{stream_of(message)}/{header.after_s}-{through_s}{suffix}"
