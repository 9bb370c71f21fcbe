"""Reads the input that was set aside, and sends it again once its cause is mended."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from google.protobuf.message import DecodeError
from kafka import TopicPartition

from buddyline.client.subscribe import kafka_reachable, open_consumer
from buddyline.kafka.admin import publish
from buddyline.kafka.topics import DEAD_LETTER_RETENTION_HOURS, all_topics
from buddyline.settings import Settings
from buddyline.stage.streams import BACKFILL_AFTER_US, LIVE_ONLY, STREAMS, stream_in, topic
from buddyline.store.registry import Registry, reachable
from buddyline.v1.header_pb2 import DeadLetter
from buddyline.wall_clock import now_us

_SENT = "buddyline:redriven:1:"


@dataclass
class Letter:
    id: str
    """The same for every service that set the same input aside."""
    message: DeadLetter
    obstacle: str = ""
    """Why it cannot be sent again, if it cannot."""


def read_letters(settings: Settings, service: str = "", wearer_id: str = "") -> list[Letter]:
    """The letters that Kafka still has, oldest first. Those of erased wearers are left out."""
    registry = Registry(settings)
    erased = set(registry.erased())
    letters: dict[tuple[str, str], Letter] = {}
    for message in _read_all(settings):
        wanted = service in ("", message.service) and wearer_id in ("", message.header.wearer_id)
        held = _decode(message)
        about = {message.header.wearer_id, held.header.wearer_id if held else ""}
        if wanted and not about & erased:
            letter = Letter(_identify(message), message, _obstacle(message, held))
            letters.setdefault((letter.id, message.service), letter)
    with reachable():
        for letter in letters.values():
            if not letter.obstacle and registry.redis.exists(_SENT + letter.id):
                letter.obstacle = "already sent"
    return sorted(letters.values(), key=lambda letter: letter.message.header.time_us)


def redrive(settings: Settings, letters: Iterable[Letter]) -> int:
    """Send each input that has no obstacle, once, and return how many there were."""
    inputs = {letter.id: letter.message for letter in letters if not letter.obstacle}
    with kafka_reachable(settings):
        publish(settings, map(_addressed, inputs.values()))
    redis = Registry(settings).redis
    with reachable():
        for letter_id in inputs:
            redis.set(_SENT + letter_id, 1, ex=(DEAD_LETTER_RETENTION_HOURS + 24) * 3600)
    return len(inputs)


def _read_all(settings: Settings) -> Iterator[DeadLetter]:
    name = topic("dead-letters")
    with kafka_reachable(settings):
        consumer = open_consumer(settings)
        try:
            assigned = [TopicPartition(name, n) for n in consumer.partitions_for_topic(name) or ()]
            consumer.assign(assigned)
            ends = consumer.end_offsets(assigned)
            while any(consumer.position(tp) < end for tp, end in ends.items()):
                for records in consumer.poll(timeout_ms=200).values():
                    yield from map(_as_letter, records)
        finally:
            consumer.close(timeout_ms=1000)


def _as_letter(record: Any) -> DeadLetter:
    try:
        return DeadLetter.FromString(record.value or b"")
    except DecodeError:
        return DeadLetter(reason=f"not a dead letter: {record.partition}/{record.offset}")


def _identify(letter: DeadLetter) -> str:
    place = f"{letter.topic}/{letter.partition}/{letter.offset}"
    about = place if letter.topic else f"{letter.header.id}/{letter.reason}"
    return sha256(about.encode() + letter.payload).hexdigest()[:12]


def _decode(letter: DeadLetter) -> Any:
    if letter.topic not in all_topics():
        return None
    try:
        return STREAMS[stream_in(letter.topic)].FromString(letter.payload)
    except DecodeError:
        return None


def _obstacle(letter: DeadLetter, held: Any) -> str:
    if not (letter.topic and letter.payload):
        return "holds no input"
    if held is None:
        return "does not decode"
    return "" if held.header.wearer_id else "names no wearer"


def _addressed(letter: DeadLetter) -> tuple[str, str, bytes]:
    message = _decode(letter)
    stream = stream_in(letter.topic)
    header = message.header
    if stream not in LIVE_ONLY and now_us() - header.received_us > BACKFILL_AFTER_US:
        header.backfill = True
    return topic(stream, backfill=header.backfill), header.wearer_id, message.SerializeToString()
