"""Single requests to a broker, on the client that lies below aiokafka's consumer."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from aiokafka import AIOKafkaClient, TopicPartition, errors
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.memory_records import MemoryRecords

from buddyline.kafka.options import METADATA_AGE_MS, REQUEST_TIMEOUT_MS, kafka_options
from buddyline.settings import Settings

LATEST = -1
EARLIEST = -2
"""The times that Kafka's protocol takes to mean the end and the start of a log."""
CLOSE_S = 1.0
_AS_CONSUMER = -1
_READ_UNCOMMITTED = 0


class Fetched(NamedTuple):
    """One partition's part of a fetch. `records_from` reads its `data`."""

    partition: TopicPartition
    error_code: int
    end_offset: int
    data: bytes | None


class Located(NamedTuple):
    """A partition's first record from some time on. Without one, its time and offset are -1."""

    partition: TopicPartition
    error_code: int
    time_ms: int
    offset: int


class Brokers:
    """Connections to the cluster's brokers, which are named by their ids."""

    def __init__(self, settings: Settings) -> None:
        self._client = AIOKafkaClient(
            **kafka_options(settings),
            metadata_max_age_ms=METADATA_AGE_MS,
            request_timeout_ms=REQUEST_TIMEOUT_MS,
        )

    async def connect(self, topics: list[str]) -> None:
        """Connect, and learn which broker leads which partition of these topics."""
        await self._client.bootstrap()
        await self._client.set_topics(topics)

    async def close(self) -> None:
        """Over TLS, aiokafka would wait half a minute for a broker that does not say goodbye."""
        with suppress(TimeoutError):
            async with asyncio.timeout(CLOSE_S):
                await self._client.close()

    def leader_of(self, partition: TopicPartition) -> int | None:
        leader: int | None = self._client.cluster.leader_for_partition(partition)
        return None if leader == -1 else leader

    def seek_leaders(self) -> None:
        """Ask again who leads what, without waiting for the answer."""
        self._client.force_metadata_update()

    async def fetch(
        self,
        broker: int,
        offsets: Mapping[TopicPartition, int | None],
        wait_s: float,
        partition_bytes: int,
        total_bytes: int,
    ) -> list[Fetched]:
        """What each partition has from its offset on. The broker waits up to `wait_s` for any."""
        wanted = _by_topic({tp: (offset, partition_bytes) for tp, offset in offsets.items()})
        request = FetchRequest(round(wait_s * 1000), 1, total_bytes, _READ_UNCOMMITTED, wanted)
        return [
            Fetched(TopicPartition(name, number), code, end_offset, data)
            for name, partitions in (await self._client.send(broker, request)).topics
            for number, code, end_offset, *_, data in partitions
        ]

    async def locate(self, broker: int, times_ms: Mapping[TopicPartition, int]) -> list[Located]:
        """Where each partition reaches its time, which may be `EARLIEST` or `LATEST`."""
        wanted = _by_topic({tp: (time_ms,) for tp, time_ms in times_ms.items()})
        request = OffsetRequest(_AS_CONSUMER, _READ_UNCOMMITTED, wanted)
        return [
            Located(TopicPartition(name, number), code, time_ms, offset)
            for name, partitions in (await self._client.send(broker, request)).topics
            for number, code, time_ms, offset, *_ in partitions
        ]


def records_from(offset: int, data: bytes | None) -> tuple[list[Any], int]:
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


async def committed_offsets(
    consumer: Any, partitions: list[TopicPartition]
) -> Mapping[TopicPartition, tuple[int, str | None]]:
    """A group's offsets, each with the metadata that the consumer's own `committed` drops."""
    return dict(await consumer._coordinator.fetch_committed_offsets(partitions))


def _from(offset: int, batch: Any) -> list[Any]:
    return [record for record in batch if record.offset >= offset]


def _by_topic(fields: Mapping[TopicPartition, Any]) -> list[tuple[str, list[Any]]]:
    """Each partition's fields, as Kafka's requests nest them."""
    topics = defaultdict(list)
    for tp, values in fields.items():
        topics[tp.topic].append((tp.partition, *values))
    return list(topics.items())
