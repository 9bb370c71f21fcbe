"""Puts stamped frames on Kafka, and says for each whether it got there."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any

from kafka import KafkaProducer
from kafka.errors import KafkaError

from buddyline.kafka.options import kafka_options
from buddyline.kafka.topics import partition_of
from buddyline.settings import Settings

DELIVERY_TIMEOUT_MS = 8000
MAX_IN_FLIGHT_BYTES = 32 * 1024 * 1024

OnDone = Callable[[str | None], None]
"""Called on the event loop with `None` once Kafka has the message, or else with the cause."""


class KafkaSink:
    """A kafka-python producer with `acks=all`, for an asyncio program."""

    def __init__(self, settings: Settings, partitions: int) -> None:
        self.failing = False
        self._partitions = partitions
        self._loop = asyncio.get_running_loop()
        self._in_flight_bytes = 0
        self._unsent: deque[tuple[str, str, bytes, OnDone]] = deque()
        self._finished: deque[tuple[OnDone, int, Any]] = deque()
        self._waking = False
        self._producer = KafkaProducer(
            **kafka_options(settings),
            acks="all",
            enable_idempotence=False,  # Conditioning removes duplicates, a device's own too.
            max_in_flight_requests_per_connection=1,
            linger_ms=settings.batch_ms // 16,
            batch_size=512 * 1024,
            max_block_ms=20,
            request_timeout_ms=DELIVERY_TIMEOUT_MS // 2,
            delivery_timeout_ms=DELIVERY_TIMEOUT_MS,
            reconnect_backoff_max_ms=500,
            allow_auto_create_topics=False,
            metrics_enabled=False,
        )

    def warm_up(self, topics: list[str]) -> None:
        """Fetch the topics' metadata now, because `send` will not wait for it."""
        for name in topics:
            for _ in range(250):
                try:
                    self._producer.partitions_for(name)
                    break
                except KafkaError:
                    continue

    def send(self, topic: str, wearer_id: str, value: bytes, on_done: OnDone) -> None:
        """Hand over a message. It never blocks for long: when Kafka is behind it fails at once."""
        if self._in_flight_bytes > MAX_IN_FLIGHT_BYTES:
            on_done("Kafka is behind")
            return
        self._in_flight_bytes += len(value)
        if not self._unsent:
            self._loop.call_soon(self._hand_over)
        self._unsent.append((topic, wearer_id, value, on_done))

    def close(self) -> None:
        """Deliver what can still be delivered."""
        self._hand_over()
        self._producer.close(timeout=3)

    def _hand_over(self) -> None:
        """A round's messages go to the producer in a row, which costs less for each."""
        while self._unsent:
            topic, wearer_id, value, on_done = self._unsent.popleft()
            partition = partition_of(wearer_id, self._partitions)
            try:
                future = self._producer.send(topic, value, wearer_id.encode(), partition=partition)
                future.add_both(self._on_answer, on_done, len(value))
            except KafkaError as error:
                self._on_answer(on_done, len(value), error)

    def _on_answer(self, on_done: OnDone, size_bytes: int, outcome: Any) -> None:
        """Runs on the producer's thread. The loop is woken once for a whole batch."""
        self._finished.append((on_done, size_bytes, outcome))
        if not self._waking:
            self._waking = True
            self._loop.call_soon_threadsafe(self._finish)

    def _finish(self) -> None:
        self._waking = False
        while self._finished:
            on_done, size_bytes, outcome = self._finished.popleft()
            self._in_flight_bytes -= size_bytes
            self.failing = isinstance(outcome, BaseException)
            on_done(f"Kafka did not store it: {type(outcome).__name__}" if self.failing else None)
