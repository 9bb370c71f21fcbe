"""Reads whole fetches from Kafka at the moment that the runner wants them.

A consumer fetches ahead, so under load it hands over what was new one cycle ago, and each hop
takes twice as long. It also builds an object for every record, on Faust's thread.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from random import sample
from typing import Any

import structlog
from aiokafka import AIOKafkaClient, TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest, OffsetResetStrategy
from aiokafka.record.memory_records import MemoryRecords

from buddyline.settings import Settings
from buddyline.store.connections import METADATA_AGE_MS, kafka_options

PARTITION_BYTES = 2**20
"""A stage that lags takes longer steps, which cost less for each second. With more than this, its
cycles would outlast the patience of those who merge its results."""
FETCH_BYTES = 50 * 2**20
FRESH_S = 3.0
"""For this long, a broker's word that nothing is left to read is believed."""
_REQUEST_TIMEOUT_MS = 10_000
_GRACE_S = 0.2
_CONSUMER, _UNCOMMITTED = -1, 0

log = structlog.get_logger()


@dataclass
class Fetch:
    """Records, and what was left behind them."""

    records: dict[TopicPartition, list[Any]]
    """Each has an `offset`, a `timestamp`, a `key` and a `value`."""
    lag: dict[TopicPartition, int | None]
    """Messages still in Kafka, or `None` where the broker has not answered lately."""


@dataclass
class _Cursor:
    offset: int | None
    """The next to read, or `None` for the oldest that Kafka has."""
    lag: int | None = None
    heard_at: float = 0.0


_Cursors = dict[TopicPartition, _Cursor]


class Fetcher:
    """Keeps at most one request open to each broker, so that a dead one holds up no other."""

    def __init__(self, settings: Settings, topics: Iterable[str]) -> None:
        self._topics = list(topics)
        self._client = AIOKafkaClient(
            **kafka_options(settings),
            metadata_max_age_ms=METADATA_AGE_MS,
            request_timeout_ms=_REQUEST_TIMEOUT_MS,
        )
        self._cursors: _Cursors = {}
        self._asking: dict[int, tuple[_Cursors, asyncio.Task[Any]]] = {}

    async def start(self) -> None:
        """Connect, and learn which broker leads which partition."""
        await self._client.bootstrap()
        await self._client.set_topics(self._topics)

    async def stop(self) -> None:
        """Disconnect."""
        for _, request in self._asking.values():
            request.cancel()
        await self._client.close()

    def seek(self, offsets: dict[TopicPartition, int | None]) -> None:
        """Read these partitions from these offsets. `None`, or one that is gone, is the oldest."""
        self._cursors |= {tp: _Cursor(offset) for tp, offset in offsets.items()}

    def keep(self, partitions: set[int]) -> None:
        """Forget every other partition, and whatever is on its way from it."""
        self._cursors = {tp: at for tp, at in self._cursors.items() if tp.partition in partitions}

    async def fetch(self, skipped: set[TopicPartition], wait_s: float) -> Fetch:
        """What has come on all partitions but the `skipped`, as soon as there is anything."""
        for broker, cursors in self._by_leader(skipped).items():
            if broker not in self._asking:
                request = asyncio.create_task(self._ask(broker, cursors, wait_s))
                self._asking[broker] = cursors, request
        if requests := [request for _, request in self._asking.values()]:
            await asyncio.wait(requests, timeout=wait_s + _GRACE_S, return_when="FIRST_COMPLETED")
        else:
            await asyncio.sleep(wait_s)
        records: dict[TopicPartition, list[Any]] = {}
        for broker, (cursors, request) in list(self._asking.items()):
            if request.done():
                del self._asking[broker]
                records |= self._unpack(cursors, *request.result())
        stale_at = time.monotonic() - FRESH_S
        lag = {
            tp: cursor.lag if cursor.lag or cursor.heard_at > stale_at else None
            for tp, cursor in self._cursors.items()
        }
        return Fetch(records, lag)

    def _by_leader(self, skipped: set[TopicPartition]) -> dict[int, _Cursors]:
        found: dict[int, _Cursors] = defaultdict(dict)
        # In a new order each time, or a full fetch would always leave out the same partitions.
        for tp in sample(list(self._cursors), len(self._cursors)):
            leader = self._client.cluster.leader_for_partition(tp)
            if leader in (None, -1):
                self._client.force_metadata_update()
            elif tp not in skipped:
                found[leader][tp] = self._cursors[tp]
        return found

    async def _ask(self, broker: int, cursors: _Cursors, wait_s: float) -> tuple[Any, float]:
        """The broker's answer by topic, and when it came."""
        try:
            if lost := {tp: cursor for tp, cursor in cursors.items() if cursor.offset is None}:
                await self._find_oldest(broker, lost)
            known = {
                tp: (cursor.offset, PARTITION_BYTES)
                for tp, cursor in cursors.items()
                if cursor.offset is not None
            }
            request = FetchRequest(
                round(wait_s * 1000), 1, FETCH_BYTES, _UNCOMMITTED, _by_topic(known)
            )
            return (await self._client.send(broker, request)).topics, time.monotonic()
        except errors.KafkaError as error:
            log.warning("Kafka did not answer a fetch", broker=broker, cause=repr(error))
            self._client.force_metadata_update()
            await asyncio.sleep(wait_s)
            return (), 0.0

    async def _find_oldest(self, broker: int, cursors: _Cursors) -> None:
        wanted = _by_topic(dict.fromkeys(cursors, (OffsetResetStrategy.EARLIEST,)))
        answer = await self._client.send(broker, OffsetRequest(_CONSUMER, _UNCOMMITTED, wanted))
        for name, partitions in answer.topics:
            for number, code, _timestamp, offset, *_ in partitions:
                if code:
                    self._report(TopicPartition(name, number), code)
                else:
                    cursors[TopicPartition(name, number)].offset = offset

    def _unpack(
        self, cursors: _Cursors, topics: Any, heard_at: float
    ) -> Iterator[tuple[TopicPartition, list[Any]]]:
        for name, partitions in topics:
            for number, code, end, *_, data in partitions:
                tp = TopicPartition(name, number)
                cursor = cursors[tp]
                if self._cursors.get(tp) is not cursor or cursor.offset is None:
                    continue  # It was moved or given up since the request.
                if code == errors.OffsetOutOfRangeError.errno:
                    log.warning("an offset is gone; reading from the oldest", topic=name)
                    cursor.offset = cursor.lag = None
                elif code:
                    self._report(tp, code)
                else:
                    records, cursor.offset = _records_from(cursor.offset, data)
                    cursor.lag, cursor.heard_at = max(0, end - cursor.offset), heard_at
                    if records:
                        yield tp, records

    def _report(self, tp: TopicPartition, code: int) -> None:
        cause = errors.for_code(code).__name__
        log.warning("Kafka refused a fetch", topic=tp.topic, partition=tp.partition, cause=cause)
        self._client.force_metadata_update()


def _by_topic(fields: dict[TopicPartition, Any]) -> list[tuple[str, list[Any]]]:
    topics = defaultdict(list)
    for tp, values in fields.items():
        topics[tp.topic].append((tp.partition, *values))
    return list(topics.items())


def _records_from(offset: int, data: bytes | None) -> tuple[list[Any], int]:
    """The records from `offset` on, and the offset after them. Kafka sends whole batches."""
    records: list[Any] = []
    batches = MemoryRecords(data or b"")
    while batches.has_next():
        batch = batches.next_batch()
        if not batch.validate_crc():
            raise errors.CorruptRecordException(f"the batch at offset {batch.base_offset}")
        if not batch.is_control_batch:
            records += batch if batch.base_offset >= offset else _from(offset, batch)
        offset = max(offset, batch.next_offset)
    return records, offset


def _from(offset: int, batch: Any) -> list[Any]:
    return [record for record in batch if record.offset >= offset]
