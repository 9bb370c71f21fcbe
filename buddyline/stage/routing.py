"""Takes each message to the driver of its wearer and lane, in the fleet and in `Pipeline` alike."""

from collections.abc import Sequence
from typing import Any

from buddyline.stage.driver import Driver, OnError
from buddyline.stage.interface import Stage
from buddyline.stage.streams import StreamMessage, lane_of
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.header_pb2 import Header

Key = tuple[str, int]
"""A wearer, and the number of their lane."""


class CannotStart(Exception):
    """The stage has refused a new wearer, perhaps for their details. The text says why."""


class Drivers(dict[Key, Driver[Any]]):
    """One stage's drivers. A wearer's first message in a lane makes theirs.

    Without `on_error`, a stage's exception is raised as it is. With it, a running wearer's goes
    there, and a new wearer's is raised as `CannotStart`.
    """

    def __init__(
        self, stage: Stage[Any], inputs: Sequence[str], on_error: OnError | None = None
    ) -> None:
        self.stage = stage
        self._inputs = inputs
        self._on_error = on_error
        self._wanted = {*inputs, "commands"} if stage.takes_commands else set(inputs)

    def route(self, stream: str, message: StreamMessage) -> Key | None:
        """Hand a message over, and say to which driver. `None` if the stage has no use for it."""
        if stream not in self._wanted:
            return None
        header = message.header
        key = header.wearer_id, lane_of(header)
        if key not in self:
            try:
                self.add(key, header)
            except Exception as error:
                if self._on_error is None:
                    raise
                raise CannotStart(repr(error)) from error
        if isinstance(message, Command):
            self[key].command(message)
        else:
            self[key].receive(stream, message)
        return key

    def add(self, key: Key, header: Header, state: Any = None) -> None:
        """Make a driver, with this state or a fresh one."""
        self[key] = Driver(
            self.stage, header, inputs=self._inputs, on_error=self._on_error, state=state
        )

    def restore(self, key: Key, snapshot: bytes) -> None:
        """Make a driver from its snapshot."""
        self[key] = Driver.restore(
            self.stage, snapshot, inputs=self._inputs, on_error=self._on_error
        )

    def tick(self, now_us: int, elapsed_s: float, restate: bool = False) -> list[Key]:
        """Let the wall clock reach every driver, and say which of them now have work."""
        return [key for key, driver in self.items() if driver.tick(now_us, elapsed_s, restate)]

    def live_states(self) -> dict[str, Any]:
        """The stage's state for each wearer of the live lane."""
        return {wearer_id: driver.state for (wearer_id, lane), driver in self.items() if not lane}
