"""Publishes a batch of outputs, and returns only when Kafka has all of them."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import aiokafka
from aiokafka.errors import KafkaError, MessageSizeTooLargeError

from buddyline.fleet import metrics
from buddyline.fleet.partition import Outgoing
from buddyline.health import HEALTH
from buddyline.kafka.options import METADATA_AGE_MS, REQUEST_TIMEOUT_MS, kafka_options
from buddyline.kafka.topics import partition_of
from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.stage.streams import topic
from buddyline.v1.header_pb2 import DeadLetter, Header
from buddyline.wall_clock import now_us

LATENCY_SAMPLING = 8
"""One message in this many is timed, and always the first of a batch."""
BATCH_BYTES = 512 * 1024
MAX_MESSAGE_BYTES = 1_000_000
"""Just under what a broker accepts by default."""
MAX_REASON_LENGTH = 1000


class Delivery:
    """Keeps each partition's order: a batch is sent until it is stored, and only then the next."""

    def __init__(self, settings: Settings, partitions: int, service: str) -> None:
        self._partitions = partitions
        self._service = service
        self.producer = aiokafka.AIOKafkaProducer(
            **kafka_options(settings),
            acks="all",
            max_batch_size=BATCH_BYTES,
            request_timeout_ms=REQUEST_TIMEOUT_MS,
            metadata_max_age_ms=METADATA_AGE_MS,
            retry_backoff_ms=250,
        )

    async def deliver(self, outgoing: Iterable[Outgoing]) -> None:
        """While Kafka is down this waits, which is how a service pushes back."""
        queues: dict[tuple[str, int], list[Outgoing]] = defaultdict(list)
        for item in outgoing:
            queues[item.topic, partition_of(item.key, self._partitions)].append(item)
        await asyncio.gather(*(self._send(*where, queue) for where, queue in queues.items()))

    async def _send(self, name: str, partition: int, queue: list[Outgoing]) -> None:
        most = len(queue)
        while queue:
            if len(queue[0].value) > MAX_MESSAGE_BYTES:
                await self._set_aside(queue.pop(0))
                continue
            batch, count = self._fill(queue[:most])
            try:
                await (await self.producer.send_batch(batch, name, partition=partition))
            except MessageSizeTooLargeError:  # The topic has a lower limit.
                if count == 1:
                    await self._set_aside(queue.pop(0))
                else:
                    most = count // 2
                continue
            except KafkaError as error:
                log.warning("Kafka did not take a batch", topic=name, cause=repr(error))
                HEALTH.ready = False
                HEALTH.beat()  # A restart would not bring Kafka back.
                await asyncio.sleep(0.5)
                continue
            now_s = time.time()
            for item in queue[:count:LATENCY_SAMPLING]:
                if item.received_us:
                    metrics.LATENCY.observe(now_s - item.received_us / 1e6)
            metrics.PRODUCED.inc(count)
            del queue[:count]

    async def _set_aside(self, item: Outgoing) -> None:
        """Leave a dead letter, without the bytes, in the place of a message that is too large."""
        what = f"{len(item.value)} bytes are too large for {item.topic}"
        log.error("a message is too large for Kafka", topic=item.topic, wearer_id=item.key)
        metrics.DROPPED.labels("too_large").inc()
        if item.topic == topic("dead-letters"):
            letter = DeadLetter.FromString(item.value)
            letter.reason = f"{letter.reason[:MAX_REASON_LENGTH]}; its {what}"
            letter.ClearField("payload")
            if letter.ByteSize() >= len(item.value):  # Nothing is left to take out.
                return
        else:
            time_us = now_us()
            header = Header(id=f"{self._service}/{time_us}", wearer_id=item.key, time_us=time_us)
            letter = DeadLetter(header=header, service=self._service, reason=f"an output's {what}")
            metrics.DEAD_LETTERS.inc()
        await self.deliver([Outgoing(topic("dead-letters"), item.key, letter.SerializeToString())])

    def _fill(self, queue: list[Outgoing]) -> tuple[Any, int]:
        batch = self.producer.create_batch()
        count = 0
        for item in queue:
            if batch.append(key=item.key.encode(), value=item.value, timestamp=None) is None:
                break
            count += 1
        return batch, count
