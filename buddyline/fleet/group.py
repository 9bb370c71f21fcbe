"""A service's place in its Kafka consumer group, on Faust's consumer but below its streams.

Faust's stream layer costs about 200 µs a message and acknowledges what it has not finished. So
Faust keeps the group and its heartbeats, on its own thread, and the runner takes whole fetches.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import aiokafka
from aiokafka import TopicPartition
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from faust.transport.drivers import aiokafka as driver

from buddyline.settings import Settings
from buddyline.store.connections import METADATA_AGE_MS, kafka_options

SESSION_TIMEOUT_MS = 6000
FETCH_BYTES = 3 * 2**20
"""A stage that lags takes many seconds of each wearer in one step, which costs less for each."""
FRESH_S = 3.0

_Result = TypeVar("_Result")


@dataclass
class Fetch:
    """Records, and how the consumer stood when it gave them."""

    records: dict[TopicPartition, list[Any]]
    lag: dict[TopicPartition, int | None]
    """Messages still in Kafka, or `None` where the broker has not answered lately."""


class Group:
    """`consumer` is the Faust service to start. Call the other methods once it runs."""

    def __init__(
        self,
        app: Any,
        settings: Settings,
        gather_ms: int,
        on_revoked: Callable[[], Awaitable[None]],
        on_assigned: Callable[[set[int]], Awaitable[None]],
    ) -> None:
        class Thread(driver.AIOKafkaConsumerThread):  # type: ignore[misc]
            def _create_worker_consumer(self, transport: Any) -> Any:
                return aiokafka.AIOKafkaConsumer(
                    **kafka_options(settings),
                    group_id=app.conf.id,
                    # Gives one instance the same partition of every topic.
                    partition_assignment_strategy=[RangePartitionAssignor],
                    enable_auto_commit=False,
                    auto_offset_reset="earliest",
                    # The broker holds each fetch back, so that batches are few and large.
                    fetch_min_bytes=FETCH_BYTES,
                    fetch_max_wait_ms=gather_ms,
                    max_partition_fetch_bytes=FETCH_BYTES,
                    session_timeout_ms=SESSION_TIMEOUT_MS,
                    heartbeat_interval_ms=1000,
                    rebalance_timeout_ms=30_000,
                    retry_backoff_ms=250,
                    metadata_max_age_ms=METADATA_AGE_MS,
                )

        class Consumer(driver.Consumer):  # type: ignore[misc]
            def _new_consumer_thread(self) -> Thread:
                return Thread(self, loop=self.loop, beacon=self.beacon)

            def verify_event_path(self, now: float, tp: Any) -> None:
                """There are no streams to watch; the runner has its own watchdog."""

        async def assigned(topic_partitions: Iterable[Any], generation_id: int = 0) -> None:
            await on_assigned({tp.partition for tp in topic_partitions})

        self.consumer = Consumer(
            app.transport,
            callback=lambda _: None,  # It would feed the streams.
            on_partitions_revoked=lambda _: on_revoked(),
            on_partitions_assigned=assigned,
            loop=app.loop,
            beacon=app.beacon,
        )

    async def fetch(self, wanted: set[TopicPartition], timeout_s: float) -> Fetch:
        """Records from `wanted`. The rest of the assignment is paused."""

        async def fetch(kafka: Any) -> Fetch:
            assigned = kafka.assignment()
            kafka.pause(*(assigned - wanted))
            kafka.resume(*(kafka.paused() & wanted))
            try:  # During a rebalance `getmany` waits for its end, which waits for the runner.
                async with asyncio.timeout(timeout_s + 0.2):
                    records = await kafka.getmany(timeout_ms=timeout_s * 1000)
            except TimeoutError:
                records = {}
            return Fetch(records, {tp: _lag(kafka, tp) for tp in kafka.assignment()})

        return await self._on_thread(fetch)

    async def seek(self, offsets: Mapping[TopicPartition, int | None]) -> None:
        """Go to these offsets; where one is `None`, to the group's committed offset."""

        async def seek(kafka: Any) -> None:
            unknown = [tp for tp, offset in offsets.items() if offset is None]
            committed = await asyncio.gather(*map(kafka.committed, unknown))
            for tp, offset in {**offsets, **dict(zip(unknown, committed, strict=True))}.items():
                kafka.seek(tp, offset or 0)  # If that has expired, it goes on from the oldest.

        await self._on_thread(seek)

    async def commit(self, offsets: Mapping[TopicPartition, int]) -> None:
        """Tell Kafka how far the snapshots have come."""
        await self._on_thread(lambda kafka: asyncio.wait_for(kafka.commit(dict(offsets)), 2))

    async def _on_thread(self, call: Callable[[Any], Coroutine[Any, Any, _Result]]) -> _Result:
        thread = self.consumer._thread
        future = asyncio.run_coroutine_threadsafe(call(thread._consumer), thread.thread_loop)
        return await asyncio.wrap_future(future)


def _lag(kafka: Any, tp: TopicPartition) -> int | None:
    # The public `position` would wait for an answer from a broker that may be down.
    state = kafka._subscription.subscription.assignment.state_value(tp)
    if state.highwater is None or not state.has_valid_position:
        return None
    lag = max(0, int(state.highwater - state.position))
    return lag if lag or time.time() - state.timestamp / 1000 < FRESH_S else None
