"""What a service implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

from buddyline.stage.requests import Asking
from buddyline.stage.step import Step
from buddyline.stage.streams import StreamMessage
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.header_pb2 import Header

State = TypeVar("State")
Outputs: TypeAlias = Sequence[StreamMessage]


@dataclass(frozen=True, slots=True)
class Tick:
    """The wall clock, about once a second, in the live lane, while the runner has no lag."""

    now_us: int
    header: Header
    """The newest header seen for this wearer."""
    silent_s: Mapping[str, float]
    """For each input, how long it has brought nothing new. Time spent lagging does not count."""
    restate: bool = False
    """Kafka may have lost the last messages, so say again what readers keep the latest of."""


class Stage(ABC, Generic[State]):
    """Turns one wearer's state and new events into messages. It knows no socket and no clock.

    Set `inputs`, `output` and `state_type`. Most stages then need three hooks, or the first two:

    - `start` makes a wearer's state.
    - `step` turns the next seconds of all inputs into messages.
    - `migrate` reads an older state, once you have changed its form.

    The others serve a stage that must act sooner, or on more than its inputs:

    - `receive` sees each message as it arrives, before the other inputs have caught up.
    - `tick` and `survey` notice silence: one wearer's, and that of many at once.
    - `command` acts on what an operator does.
    - `records` and `recover` keep what must outlive the snapshots.

    Hooks change the state in place and return messages, whose type names their stream. The
    runner fills in their headers. A stage whose results trail its input sets `header.through_s`
    to the last second that it has completed; it sends no row later than that, and other stages see
    only rows later than its previous `through_s`.
    """

    inputs: tuple[str, ...]
    output: ClassVar[str]
    """The stream that follows the input's time, and that other stages may merge."""
    state_type: type[State]
    """A msgspec struct. It may hold NumPy arrays and Protobuf messages, and must stay bounded."""
    state_version: ClassVar[int] = 1
    """Raise it, and extend `migrate`, when an older state no longer decodes as it should."""
    step_s: ClassVar[int] = 1
    """Steps end on multiples of this, the last step apart. So must rows that other stages read."""
    stored_first: ClassVar[frozenset[str]] = frozenset()
    """Streams whose messages go into a snapshot before they are published."""
    recovers_from: ClassVar[str | None] = None
    """A compacted stream from which `recover` rebuilds wearers when the snapshots are gone."""

    ticks_in_backfill: ClassVar[bool] = False
    """Whether `tick` also comes for the states of the backfill lane."""

    def __init__(self, methods: Mapping[str, str] | None = None) -> None:
        self.methods = dict(methods or {})
        """The alternatives chosen with `analyze --method`, by task."""

    @property
    def takes_commands(self) -> bool:
        return type(self).command is not Stage.command

    @abstractmethod
    def start(self, header: Header, previous: State | None) -> State:
        """A fresh state: for a new wearer, a new watch or segment, or after an error in the stage.

        Carry over from `previous` what must outlive those: baselines, calibration, open alerts.
        """

    def step(self, state: State, step: Step) -> Outputs | Asking[Outputs]:
        """Process merged seconds. Write it as a generator to ask models for answers."""
        return ()

    def migrate(self, version: int, data: bytes) -> State:
        """Read a state that was stored with another `state_version`."""
        raise ValueError(f"state version {version} is not known to this release")

    def receive(self, state: State, message: Any) -> Outputs | Asking[Outputs]:
        """See each input message once, as it arrives and however late, before any merge.

        The state may still be that of an earlier segment than the message's.
        """
        return ()

    def command(self, state: State, command: Command) -> Outputs:
        """Act on a command. Only the live lane gets them. A stage may also return commands."""
        return ()

    def survey(self, states: Mapping[str, State], now_us: int) -> Sequence[Command]:
        """See every wearer of this instance who is about to get a tick, to notice shared faults.

        The commands are sent as they are, so each needs its header's `wearer_id`.
        """
        return ()

    def tick(self, state: State, tick: Tick) -> Outputs | Asking[Outputs]:
        """Notice silence. A tick may change status or let go of what is held, but adds no data."""
        return ()

    def records(self, state: State) -> Mapping[str, bytes]:
        """Values to keep in Redis beside the snapshot, as `buddyline:NAME:WEARER` for each NAME."""
        return {}

    def recover(self, message: Any) -> State | None:
        """Rebuild a wearer's state from their last message on `recovers_from`."""
        return None


def sees_each_arrival(stage: Stage[Any]) -> bool:
    """Whether the stage has a `receive` of its own."""
    return type(stage).receive is not Stage.receive
