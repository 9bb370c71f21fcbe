"""What the console reads from Kafka and the registry. It joins no group and commits nothing."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiokafka
import structlog
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from google.protobuf.message import DecodeError

from buddyline.health import HEALTH
from buddyline.settings import Settings
from buddyline.stage.streams import STREAMS, StreamMessage, stream_in, topic
from buddyline.store.connections import kafka_options
from buddyline.store.records import WearerRecord
from buddyline.store.registry import RegistryUnavailable
from buddyline.store.topics import partition_of

from .console import Console

GATHER_MS = 250
LOST_AFTER_S = 5.0
LOOK_BACK_S = 30
WEARER_STREAMS = ("signals", "cardiac", "motion")

log = structlog.get_logger()


async def follow_status(console: Console) -> None:
    """Keep the fleet up to date, from the start of the compacted `status` topic."""
    fleet, name = console.fleet, topic("status")
    while not HEALTH.stopping.is_set():  # A cancellation can get lost inside the consumer.
        try:
            async with _consumer(console.settings) as consumer:
                assigned = [TopicPartition(name, n) for n in range(console.partitions)]
                consumer.assign(assigned)
                await _follow(consumer, assigned, console)
        except (KafkaError, TimeoutError) as error:
            log.warning("Kafka failed; trying again", cause=repr(error))
        fleet.connected = False
        await asyncio.sleep(1)


async def _follow(consumer: Any, assigned: list[Any], console: Console) -> None:
    """The past is read to its end before it is shown, so that no old alert sounds again."""
    ends = await asyncio.wait_for(consumer.end_offsets(assigned), LOST_AFTER_S)
    past = {tp: end for tp, end in ends.items() if end}
    newest: dict[bytes, bytes | None] = {}
    while True:
        fetched = await asyncio.wait_for(consumer.getmany(timeout_ms=1000), LOST_AFTER_S)
        for records in fetched.values():
            newest |= {record.key: record.value for record in records if record.key}
        for tp, end in list(past.items()):
            if await asyncio.wait_for(consumer.position(tp), LOST_AFTER_S) >= end:
                del past[tp]
        if not fetched:  # A quiet fleet and a dead broker look alike until it is asked.
            await asyncio.wait_for(consumer.end_offsets(assigned), LOST_AFTER_S)
        if not past:
            for key, value in newest.items():
                console.fleet.hear(key.decode(errors="replace"), value)
            newest.clear()
            console.fleet.connected = True


async def follow_registry(console: Console) -> None:
    """Keep the fleet's names, teams and watches up to date. Without Redis the last ones stay."""
    after = 0
    while True:
        with suppress(RegistryUnavailable):
            after, records = await asyncio.to_thread(console.registry.changes, after)
            for record in records:
                if isinstance(record, WearerRecord):
                    console.fleet.enrol(record)
        await asyncio.sleep(0.5)


async def follow_wearer(console: Console, wearer_id: str) -> AsyncGenerator[list[StreamMessage]]:
    """A wearer's signals, beats and motion from some seconds back. A batch may be empty."""
    key = wearer_id.encode()
    async with _consumer(console.settings) as consumer:
        number = partition_of(wearer_id, console.partitions)
        assigned = [TopicPartition(topic(stream), number) for stream in WEARER_STREAMS]
        consumer.assign(assigned)
        since = dict.fromkeys(assigned, round((time.time() - LOOK_BACK_S) * 1000))
        found = await asyncio.wait_for(consumer.offsets_for_times(since), LOST_AFTER_S)
        ends = await asyncio.wait_for(consumer.end_offsets(assigned), LOST_AFTER_S)
        for tp in assigned:
            consumer.seek(tp, found[tp].offset if found.get(tp) else ends[tp])
        while True:
            messages = []
            for tp, records in (await consumer.getmany(timeout_ms=500)).items():
                for record in records:
                    if record.key == key and record.value:
                        with suppress(DecodeError):
                            messages.append(STREAMS[stream_in(tp.topic)].FromString(record.value))
            yield messages


@asynccontextmanager
async def _consumer(settings: Settings) -> AsyncIterator[Any]:
    consumer = aiokafka.AIOKafkaConsumer(
        **kafka_options(settings),
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        fetch_min_bytes=2**20,
        fetch_max_wait_ms=GATHER_MS,
        retry_backoff_ms=250,
    )
    try:
        async with asyncio.timeout(LOST_AFTER_S):
            await consumer.start()
        yield consumer
    finally:
        await asyncio.wait([asyncio.create_task(consumer.stop())], timeout=2)
