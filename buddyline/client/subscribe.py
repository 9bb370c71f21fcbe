"""Reads streams with a plain Kafka consumer."""

import time
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from google.protobuf.message import DecodeError
from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError

from buddyline.errors import BuddylineError
from buddyline.kafka.options import kafka_options
from buddyline.kafka.topics import partition_of
from buddyline.settings import Settings, load_settings
from buddyline.stage.streams import STREAMS, all_streams, is_sound, stream_in, topic
from buddyline.tables.rows import Row, as_row, find_table, format_time, identified, rows_in

REMEMBERED_IDS = 500_000


@contextmanager
def kafka_reachable(settings: Settings) -> Iterator[None]:
    """Turn Kafka's errors into one that names the cure."""
    try:
        yield
    except BuddylineError:  # A refusal has its own cause.
        raise
    except KafkaError as error:
        raise BuddylineError(
            f"Kafka does not answer at {settings.kafka} ({error}). "
            "Is the stack up? Try `buddyline status`."
        ) from error


def open_consumer(settings: Settings, **options: Any) -> Any:
    """A kafka-python consumer for this stack, which reconnects promptly."""
    defaults = {
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "bootstrap_timeout_ms": 5000,
        "reconnect_backoff_max_ms": 1000,
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
        "max_poll_records": 5000,
    }
    return KafkaConsumer(**kafka_options(settings), **(defaults | options))


def subscribe(
    streams: str | Iterable[str],
    *,
    wearer_id: str | None = None,
    from_start: bool = False,
    idle_exit_s: float | None = None,
    backfill: bool = False,
    settings: Settings | None = None,
) -> Iterator[Any]:
    """The messages of one or more streams, as they come. A message may come twice.

    It ends when none has come for `idle_exit_s`. Messages that do not decode are passed over.
    """
    settings = settings or load_settings()
    names = [streams] if isinstance(streams, str) else list(streams)
    if unknown := [name for name in names if name not in all_streams()]:
        raise BuddylineError(
            f"No stream is called {unknown[0]!r}. There are: {', '.join(STREAMS)}."
        )
    with kafka_reachable(settings):
        consumer = open_consumer(settings)
        try:
            assigned = []
            for name in (topic(stream, backfill=backfill) for stream in names):
                count = len(consumer.partitions_for_topic(name) or ())
                if not count:
                    raise BuddylineError(f"Kafka has no topic {name}. Has any service started?")
                numbers = [partition_of(wearer_id, count)] if wearer_id else range(count)
                assigned += [TopicPartition(name, number) for number in numbers]
            consumer.assign(assigned)
            (consumer.seek_to_beginning if from_start else consumer.seek_to_end)(*assigned)
            yield from _read(consumer, wearer_id.encode() if wearer_id else None, idle_exit_s)
        finally:
            consumer.close(timeout_ms=1000)


def subscribe_rows(table: str, **options: Any) -> Iterator[Row]:
    """A table's rows with `id`, `wearer_id` and `time`, each once. `options` as for `subscribe`.

    `status` has no table, so each of its messages is a row.
    """
    if table == "status":
        for message in subscribe(table, **options):
            row = as_row(message)
            header = message.header
            del row["header"]
            when = format_time(header.time_us)
            yield {"id": header.id, "wearer_id": header.wearer_id, "time": when, **row}
        return
    seen: OrderedDict[str, None] = OrderedDict()
    for message in subscribe(find_table(table).fields, **options):
        for name, row in rows_in(message):
            if name == table and (row := identified(name, row, message.header))["id"] not in seen:
                seen[row["id"]] = None
                if len(seen) > REMEMBERED_IDS:
                    seen.popitem(last=False)
                yield row


def latest_values(
    settings: Settings, stream: str, partition: int | None = None, back_s: float | None = None
) -> dict[str, bytes]:
    """Each wearer's last sound message on a compacted stream, undecoded. Without one, their last.

    With `back_s`, only that many seconds are read.
    """
    consumer = open_consumer(settings)
    name = topic(stream)
    try:
        numbers = consumer.partitions_for_topic(name) or () if partition is None else [partition]
        assigned = [TopicPartition(name, number) for number in numbers]
        consumer.assign(assigned)
        ends = consumer.end_offsets(assigned)
        if back_s is not None:
            since = dict.fromkeys(assigned, round((time.time() - back_s) * 1000))
            for tp, found in consumer.offsets_for_times(since).items():
                consumer.seek(tp, found.offset if found else ends[tp])
        latest: dict[str, bytes | None] = {}
        while any(consumer.position(tp) < end for tp, end in ends.items()):
            for record in chain.from_iterable(consumer.poll(timeout_ms=200).values()):
                wearer_id = (record.key or b"").decode(errors="replace")
                value = record.value
                if value is None or wearer_id not in latest or is_sound(stream, wearer_id, value):
                    latest[wearer_id] = value
        return {wearer_id: value for wearer_id, value in latest.items() if value}
    finally:
        consumer.close(timeout_ms=1000)


def _read(consumer: Any, key: bytes | None, idle_exit_s: float | None) -> Iterator[Any]:
    heard_at = time.monotonic()
    while idle_exit_s is None or time.monotonic() - heard_at < idle_exit_s:
        for tp, records in consumer.poll(timeout_ms=200).items():
            message_type = STREAMS[stream_in(tp.topic)]
            for record in records:
                if record.value and key in (None, record.key):
                    try:
                        message = message_type.FromString(record.value)
                    except DecodeError:
                        continue
                    yield message
                    heard_at = time.monotonic()
            if consumer.highwater(tp) > records[-1].offset + 1:  # Still reading the past.
                heard_at = time.monotonic()
