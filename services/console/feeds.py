"""What the console reads from Kafka and the registry. It joins no group and commits nothing."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, asynccontextmanager, suppress
from typing import Any

import aiokafka
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from google.protobuf.message import DecodeError

from buddyline.errors import BuddylineError
from buddyline.health import HEALTH
from buddyline.kafka.following import LastStatuses, follow
from buddyline.kafka.options import kafka_options
from buddyline.kafka.topics import partition_of
from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.stage.streams import STREAMS, StreamMessage, stream_in, topic
from buddyline.store.records import WearerRecord
from buddyline.store.registry import RegistryUnavailable
from buddyline.v1.commands_pb2 import Command
from buddyline.wall_clock import now_us

from .console import Console

GATHER_MS = 250
LOST_AFTER_S = 5.0
LOOK_BACK_S = 30
START_LOST_AFTER_S = 10
PAGING_EVERY_S = 2.0
WEARER_STREAMS = ("signals", "cardiac", "motion")


async def follow_status(console: Console) -> None:
    """Keep the fleet up to date, from the start of the compacted `status` topic."""
    fleet = console.fleet
    while not HEALTH.stopping.is_set():
        last = LastStatuses()
        fetches = follow(console.settings, console.partitions, {"status": None}, GATHER_MS / 1000)
        try:
            async with aclosing(fetches):
                async for fetch in fetches:
                    for status in last.take(fetch):
                        fleet.hear(status.wearer_id, status.data)
                    fleet.connected = last.is_current
        except (KafkaError, TimeoutError) as error:
            log.warning("Kafka failed; trying again", cause=repr(error))
        fleet.connected = False
        await asyncio.sleep(1)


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


async def follow_paging(console: Console) -> None:
    """Keep the contacts up to date, and show on every page what keeps calls from arriving."""
    while True:
        with suppress(RegistryUnavailable):
            await asyncio.to_thread(console.paging.refresh)
        console.fleet.paging_faults = console.paging.faults
        await asyncio.sleep(PAGING_EVERY_S)


async def announce_lost_watches(console: Console) -> None:
    """Send a start again that Kafka lost, or its wearer would never be found silent or overdue."""
    announced: set[str] = set()
    while True:
        await asyncio.sleep(START_LOST_AFTER_S)
        if not console.fleet.connected:
            continue
        lost = console.fleet.unannounced(now_us(), START_LOST_AFTER_S * 1_000_000)
        announced &= lost.keys()
        with suppress(BuddylineError):
            for watch_id in lost.keys() - announced:
                await asyncio.to_thread(_announce, console, lost[watch_id])
                announced.add(watch_id)


def _announce(console: Console, wearer: WearerRecord) -> None:
    console.operator.send(wearer, Command.ACTION_START_WATCH)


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
