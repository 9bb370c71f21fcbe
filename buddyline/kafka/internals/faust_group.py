"""A service's place in its Kafka consumer group, on Faust's consumer but below its streams.

Faust's stream layer costs about 200 µs a message and acknowledges what it has not finished. So
Faust keeps the group, its heartbeats and its commits, on its own thread, and a `Fetcher` reads.
"""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from contextlib import suppress
from typing import Any, TypeVar

import aiokafka
import faust
from aiokafka import TopicPartition
from faust.transport.drivers import aiokafka as driver

from buddyline.kafka import places
from buddyline.kafka.options import group_options
from buddyline.settings import Settings

_Result = TypeVar("_Result")


class Group:
    """`consumer` is the Faust service to start. Call the other methods once it runs."""

    def __init__(
        self,
        app: Any,
        settings: Settings,
        on_revoked: Callable[[], Awaitable[None]],
        on_assigned: Callable[[set[int]], Awaitable[None]],
    ) -> None:
        class Thread(driver.AIOKafkaConsumerThread):  # type: ignore[misc]
            def _create_worker_consumer(self, transport: Any) -> Any:
                return aiokafka.AIOKafkaConsumer(**group_options(settings, app.conf.id))

            async def on_partitions_assigned(self, assigned: Any, generation_id: int) -> None:
                self._consumer.pause(*self._consumer.assignment())
                await super().on_partitions_assigned(assigned, generation_id)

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

    async def attend(self) -> None:
        """Raise the group's errors. A member that does not ask for minutes leaves the group."""

        async def attend(kafka: Any) -> None:
            with suppress(TimeoutError):
                # During a rebalance `getmany` waits for its end, and the rebalance waits for our
                # runner. The time-out breaks that circle.
                await asyncio.wait_for(kafka.getmany(), 0.2)

        await self._on_thread(attend)

    async def committed(self, partitions: list[TopicPartition]) -> places.Places:
        """The group's place in each partition."""
        return await self._on_thread(lambda kafka: places.committed(kafka, partitions))

    async def commit(self, reached: places.Places) -> None:
        """Tell Kafka how far the snapshots have come."""
        offsets = {tp: place.as_commit() for tp, place in reached.items()}
        await self._on_thread(lambda kafka: asyncio.wait_for(kafka.commit(offsets), 2))

    async def _on_thread(self, call: Callable[[Any], Coroutine[Any, Any, _Result]]) -> _Result:
        thread = self.consumer._thread
        future = asyncio.run_coroutine_threadsafe(call(thread._consumer), thread.thread_loop)
        return await asyncio.wrap_future(future)


def bare_app(name: str, settings: Settings, group: Callable[[], Group]) -> Any:
    """A Faust application that starts nothing but a group, which is made after it and from it."""

    class Boot(faust.App.BootStrategy):  # type: ignore[misc]
        def server(self) -> list[Any]:
            return [group().consumer]

    class App(faust.App):  # type: ignore[misc]
        BootStrategy = Boot

        async def on_first_start(self) -> None:
            """Faust would make a data folder for its tables here, and there are none."""

        async def on_started(self) -> None:
            """Faust would wait for its tables to recover here."""

        async def on_stop(self) -> None:
            """Faust would stop its own fetcher and producer here, which never started."""

    return App(
        name,
        broker=[f"kafka://{server}" for server in settings.kafka.split(",")],
        web_enabled=False,
        topic_disable_leader=True,
        topic_allow_declare=False,
        stream_wait_empty=False,
    )
