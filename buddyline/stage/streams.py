"""The streams, their message types and topics, and the rows inside their messages."""

from functools import cache
from typing import Any, Protocol, Self

from google.protobuf.descriptor import Descriptor
from google.protobuf.message import DecodeError

from buddyline.stage.service import installed_services
from buddyline.v1.affect_pb2 import Affect
from buddyline.v1.anomalies_pb2 import Anomalies
from buddyline.v1.calls_pb2 import Calls
from buddyline.v1.cardiac_pb2 import Cardiac
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import StampedFrame
from buddyline.v1.header_pb2 import DeadLetter, Header
from buddyline.v1.motion_pb2 import Motion
from buddyline.v1.respiration_pb2 import Respiration
from buddyline.v1.risk_pb2 import Alerts, Risk, Status
from buddyline.v1.signals_pb2 import Signals
from buddyline.v1.sleep_pb2 import Sleep


class StreamMessage(Protocol):
    """Any message that travels on a topic."""

    @property
    def header(self) -> Header: ...

    def SerializeToString(self) -> bytes: ...

    @classmethod
    def FromString(cls, data: bytes, /) -> Self: ...


STREAMS: dict[str, type[StreamMessage]] = {
    "frames": StampedFrame,
    "signals": Signals,
    "cardiac": Cardiac,
    "respiration": Respiration,
    "motion": Motion,
    "affect": Affect,
    "sleep": Sleep,
    "anomalies": Anomalies,
    "risk": Risk,
    "alerts": Alerts,
    "calls": Calls,
    "status": Status,
    "commands": Command,
    "dead-letters": DeadLetter,
}
LIVE_ONLY = frozenset({"alerts", "calls", "status", "commands", "dead-letters"})
"""Streams without a backfill topic: an emergency found in late data must reach the same readers."""
SHIPPED_STREAMS = frozenset(STREAMS)

_STREAM_OF = {message_type: stream for stream, message_type in STREAMS.items()}


def register_stream(stream: str, message_type: type[StreamMessage]) -> None:
    """Add a stream for a service of your own. Call it where the `Service` is defined."""
    STREAMS[stream] = message_type
    _STREAM_OF[message_type] = stream


def all_streams() -> tuple[str, ...]:
    """The names in `STREAMS`, once every installed service has been able to register its own."""
    installed_services()
    return tuple(STREAMS)


def stream_of(message: StreamMessage) -> str:
    """The stream that carries this type of message."""
    return _STREAM_OF[type(message)]


def is_sound(stream: str, wearer_id: str, value: bytes) -> bool:
    """Whether a record is a message of its stream, and about the wearer whose key it has."""
    try:
        return STREAMS[stream].FromString(value).header.wearer_id == wearer_id
    except DecodeError:
        return False


BACKFILL_AFTER_US = 30_000_000
"""A frame that arrives later than this after its end goes to the backfill lane."""
MOST_UPLOADS = 16
"""How many devices of one wearer can have their stored frames analysed at the same time."""


def lane_of(header: Header) -> int:
    """Which of a wearer's states a message is for: 0 is live, and each upload has one from 1 on."""
    return 1 + header.upload % MOST_UPLOADS if header.backfill else 0


@cache
def topic(stream: str, *, backfill: bool = False) -> str:
    """The Kafka topic of a stream, in the live or the backfill lane."""
    lane = "backfill." if backfill and stream not in LIVE_ONLY else ""
    return f"buddyline.{lane}{stream}"


@cache
def stream_in(topic_name: str) -> str:
    """The stream that a topic carries."""
    return topic_name.rpartition(".")[2]


@cache
def row_fields(message_type: type[Any]) -> dict[str, Descriptor]:
    """The repeated fields of a message type whose items have a `time_s`, with the item's type."""
    return {
        field.name: field.message_type
        for field in message_type.DESCRIPTOR.fields
        if field.is_repeated
        and field.message_type
        and "time_s" in field.message_type.fields_by_name
    }


def keep_rows(message: StreamMessage, after_s: float, through_s: float) -> None:
    """Remove the rows that lie outside (after_s, through_s]."""
    for name in row_fields(type(message)):
        rows = getattr(message, name)
        for index in reversed(range(len(rows))):
            if not after_s < rows[index].time_s <= through_s:
                del rows[index]
