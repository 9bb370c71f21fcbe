"""The loop that loses nothing: fetch, process, deliver, save, and only then commit."""

import asyncio
import random
import time
from collections.abc import Iterable, Sequence
from heapq import merge
from math import inf
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import IllegalStateError, KafkaError
from kafka.errors import KafkaError as PlainKafkaError

from buddyline.client.subscribe import latest_values
from buddyline.fleet import metrics
from buddyline.fleet.delivery import Delivery
from buddyline.fleet.input_topics import InputTopics
from buddyline.fleet.partition import Outgoing, Partition
from buddyline.fleet.redis_attempts import REDIS_TIMEOUT_S, RedisAttempts
from buddyline.health import HEALTH
from buddyline.kafka.fetcher import Fetch, Fetcher
from buddyline.kafka.internals.faust_group import Group
from buddyline.kafka.options import SESSION_TIMEOUT_MS
from buddyline.kafka.places import BEYOND, Places
from buddyline.kafka.topics import ensure_topics, partition_of
from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.stage.interface import Stage, sees_each_arrival
from buddyline.stage.requests import Answerer, run_together
from buddyline.stage.streams import topic
from buddyline.store.connections import connect_redis
from buddyline.store.registry import Registry
from buddyline.store.snapshots import SnapshotStore
from buddyline.wall_clock import now_us

TICK_S = 1.0
CYCLES_PER_ROUND = 2
"""A stage fetches as soon as input comes, but at most this often for each round of the gateway."""
URGENT_CYCLES_PER_ROUND = 4
"""The same for a stage that judges each input as it arrives, such as an SOS."""
SLOW_STEP_S = 30
"""Nobody waits for a stage with steps this long, so it fetches only once for each tick."""
SLOW_SNAPSHOTS = 3
"""A stage with steps of over a second changes less often, and saves this much less often."""
BUSY_CYCLES = 2
BUSY_SNAPSHOTS = 3
"""While a cycle's work takes as long as that many cycles, snapshots are this much rarer."""
RETAKE_AFTER_S = SESSION_TIMEOUT_MS / 1000 + 4
COMMIT_REST_S = 15.0
"""Commits pause this long after a failure, so that a silent coordinator holds up no results."""


class Runner:
    """Runs one stage for the partitions that its group gives this instance."""

    def __init__(
        self,
        app: Any,
        settings: Settings,
        partition_count: int,
        service: str,
        stage: Stage[Any],
        inputs: Sequence[str],
        answer: Answerer,
    ) -> None:
        self.group = Group(app, settings, self._on_revoked, self._on_assigned)
        cycles = URGENT_CYCLES_PER_ROUND if sees_each_arrival(stage) else CYCLES_PER_ROUND
        self._cycle_s = TICK_S if stage.step_s >= SLOW_STEP_S else settings.batch_ms / 1000 / cycles
        self._snapshot_s = settings.snapshot_s * (SLOW_SNAPSHOTS if stage.step_s > 1 else 1)
        self._settings = settings
        self._answer = answer
        self._partition_count = partition_count
        self._topic_ids: dict[str, str] = {}
        """Read again after each rebalance, which is how a Kafka that was wiped shows itself."""
        self._service = service
        self._stage = stage
        self._inputs = inputs
        self._input_topics = InputTopics(inputs, judges_on_arrival=sees_each_arrival(stage))
        self._fetcher = Fetcher(settings, self._input_topics.topics)
        self._with_redis = RedisAttempts()
        self._redis = connect_redis(settings, timeout_s=REDIS_TIMEOUT_S)
        self._registry = Registry(settings, REDIS_TIMEOUT_S)
        self._delivery = Delivery(settings, partition_count, service)
        self._turn = asyncio.Lock()
        self._assigned: set[int] | None = None
        """`None` during a rebalance."""
        self._partitions: dict[int, Partition] = {}
        self._placed: set[int] = set()
        """Partitions that are being read from where their state is."""
        self._lost_at: dict[int, float] = {}
        self._skipped: set[TopicPartition] = set()
        self._committed: Places = {}
        self._commit_failed_at = -inf
        self._fetched_at = self._ticked_at = self._saved_at = self._checked_at = 0.0

    async def run(self) -> None:
        """Work until the process is told to stop, then save."""
        await self._delivery.producer.start()
        await self._fetcher.start()
        await self.group.consumer.subscribe(self._input_topics.topics)
        self._ticked_at = time.monotonic()
        # Services that start together should not save together.
        self._saved_at = self._ticked_at - random.random() * self._snapshot_s
        while not HEALTH.stopping.is_set():
            await asyncio.sleep(self._fetched_at + self._cycle_s - time.monotonic())
            async with self._turn:
                try:
                    await self._cycle()
                except (KafkaError, IllegalStateError, PlainKafkaError) as error:
                    log.warning("Kafka failed; trying again", cause=repr(error))
                    self._placed.clear()
                    await asyncio.sleep(0.5)
        await self._on_revoked()
        await self._fetcher.stop()
        await asyncio.wait([asyncio.create_task(self._delivery.producer.stop())], timeout=2)

    async def _on_revoked(self) -> None:
        async with self._turn:
            await self._checkpoint(list(self._placed))
            self._assigned = None
            self._topic_ids = {}
            self._placed.clear()
            self._skipped.clear()
            self._committed.clear()

    async def _on_assigned(self, assigned: set[int]) -> None:
        async with self._turn:
            log.info("assigned", partitions=sorted(assigned))
            self._assigned = assigned
            self._checked_at = 0.0
            self._lost_at = dict.fromkeys(assigned, -inf)
            self._partitions = {n: p for n, p in self._partitions.items() if n in assigned}
            self._placed.clear()

    async def _cycle(self) -> None:
        if self._assigned is None:
            HEALTH.ready = False
            await asyncio.sleep(0.05)
            return
        if not self._topic_ids:
            self._topic_ids = (await asyncio.to_thread(ensure_topics, self._settings)).ids
        await self._check_ownership()
        await self._take(self._assigned - self._placed)
        self._fetcher.keep(self._placed)
        self._fetched_at = time.monotonic()
        fetch = await self._fetcher.fetch(self._skipped, TICK_S / 2)
        if fetch.records:  # The next cycle lets input gather from now on.
            self._fetched_at = time.monotonic()
        # If this process was frozen during the fetch, another may own its partitions by now.
        await self._check_ownership()
        # The time is read before the work. Otherwise a slow cycle would count as silence from
        # devices whose frames came meanwhile.
        time_us = now_us()
        elapsed_s = time.monotonic() - self._ticked_at
        self._process(fetch)
        self._advance()
        if elapsed_s >= TICK_S:
            await self._tick(fetch, time_us, elapsed_s)
            self._advance()
        await self._delivery.deliver(o for p in self._partitions.values() for o in p.take_outputs())
        await self._save_what_cannot_wait()
        await self._checkpoint_if_due(fetch)
        self._skipped = self._input_topics.review(fetch, time.monotonic())
        self._report_health(fetch)

    async def _take(self, numbers: set[int]) -> None:
        """Load the partitions that are not still ours, and read each from where its state is."""
        # A partition that another instance has just taken is left alone for a while, because the
        # rebalance that confirms its new owner is on its way.
        recent_at = time.monotonic() - RETAKE_AFTER_S
        unloaded = [n for n in numbers - self._partitions.keys() if self._lost_at[n] < recent_at]
        if unloaded and (erased := self._with_redis(self._registry.erased)) is not None:
            for number in unloaded:
                await self._load(number, erased)
        for number in numbers & self._partitions.keys():
            topic_ids = {name: self._topic_ids[name] for name in self._input_topics.topics}
            self._partitions[number].expect_topics(topic_ids)
            stored = self._partitions[number].places()
            unknown = {TopicPartition(name, number) for name in topic_ids} - stored.keys()
            self._fetcher.go_to(stored | await self.group.committed(list(unknown)))
            self._placed.add(number)

    async def _load(self, number: int, erased: Iterable[str]) -> None:
        store = SnapshotStore(self._redis, self._service, number)
        if not (loaded := self._with_redis(store.take)):
            return
        partition = Partition(self._service, number, self._stage, self._inputs, store)
        partition.load(loaded)
        complete = loaded.progress and len(partition.drivers) == len(loaded.drivers)
        if self._stage.recovers_from and not complete:
            arguments = (self._settings, self._stage.recovers_from, number)
            partition.recover(await asyncio.to_thread(latest_values, *arguments))
        for wearer_id in erased:  # The snapshot that knew of it may have been wiped.
            if partition_of(wearer_id, self._partition_count) == number:
                partition.erase(wearer_id)
        self._partitions[number] = partition

    def _process(self, fetch: Fetch) -> None:
        for number in self._placed:
            partition = self._partitions[number]
            by_topic = {
                tp.topic: new for tp, new in fetch.records.items() if tp.partition == number
            }
            metrics.CONSUMED.inc(sum(map(len, by_topic.values())))
            for name, records in _in_order(by_topic):
                if partition.careful:
                    for record in records:
                        if not self._with_redis(_alone, partition, name, record, self._answer):
                            partition.receive(name, [record])
                else:
                    partition.receive(name, records)
            for name in by_topic:
                place = fetch.places[TopicPartition(name, number)]
                partition.progress.stamps_ms[name] = place.stamp_ms
            partition.must_restate |= fetch.resumed

    def _advance(self) -> None:
        run_together([t for p in self._partitions.values() for t in p.tasks()], self._answer)

    async def _tick(self, fetch: Fetch, time_us: int, elapsed_s: float) -> None:
        self._ticked_at += elapsed_s
        caught_up = [
            self._partitions[n] for n in self._placed if self._input_topics.is_caught_up(fetch, n)
        ]
        states = {name: state for p in caught_up for name, state in p.drivers.live_states().items()}
        commands = []
        try:
            for command in self._stage.survey(states, time_us):
                key = command.header.wearer_id
                value = command.SerializeToString()
                commands.append(Outgoing(topic("commands"), key, value))
        except Exception:  # The wearers' own ticks must still come.
            log.exception("the stage's survey failed")
        for partition in caught_up:
            # A long cycle was the runner's own stall, and says nothing of any device.
            partition.tick(time_us, min(elapsed_s, 2 * TICK_S))
        await self._delivery.deliver(commands)

    async def _save_what_cannot_wait(self) -> None:
        """Save each partition that has an erasure or an outbox, and then publish the outbox."""
        for number, partition in list(self._partitions.items()):
            is_urgent = partition.progress.outbox or partition.has_just_erased
            if is_urgent and self._save(number) is not False:
                await self._delivery.deliver(Outgoing(*item) for item in partition.progress.outbox)
                partition.progress.outbox = []

    async def _checkpoint_if_due(self, fetch: Fetch) -> None:
        """One partition at a time, because results wait while a snapshot is taken."""
        now = time.monotonic()
        is_busy = fetch.records and now - self._fetched_at > BUSY_CYCLES * self._cycle_s
        every_s = self._snapshot_s * (BUSY_SNAPSHOTS if is_busy else 1)
        if (now - self._saved_at) * len(self._placed) >= every_s:
            oldest = min(self._placed, key=lambda number: self._partitions[number].checkpointed_at)
            await self._checkpoint([oldest])

    async def _checkpoint(self, numbers: list[int]) -> None:
        """Every output so far has been delivered, so states and offsets may be saved."""
        self._saved_at = time.monotonic()
        saved: Places = {}
        for number in numbers:
            self._partitions[number].checkpointed_at = self._saved_at
            if self._save(number):
                places = self._partitions[number].places().items()
                saved |= {tp: place for tp, place in places if place.offset != BEYOND}
        is_resting = time.monotonic() - self._commit_failed_at < COMMIT_REST_S
        if not (is_resting or saved.items() <= self._committed.items()):
            try:
                await self.group.commit(saved)
                self._committed |= saved
            except (KafkaError, IllegalStateError, TimeoutError) as error:
                log.warning("commit failed; the snapshot has the offsets", cause=repr(error))
                self._commit_failed_at = time.monotonic()

    def _save(self, number: int) -> bool | None:
        """True if saved, False if the partition is another's, `None` while Redis is down."""
        saved = self._with_redis(self._partitions[number].save)
        if saved is False:
            self._drop(number)
        return saved

    async def _check_ownership(self) -> None:
        if time.monotonic() - self._checked_at >= SESSION_TIMEOUT_MS / 2000:
            self._checked_at = time.monotonic()
            await self.group.attend()
            for number, partition in list(self._partitions.items()):
                if self._with_redis(partition.store.is_lost):
                    self._drop(number)

    def _drop(self, number: int) -> None:
        log.warning("another instance has taken the partition", partition=number)
        del self._partitions[number]
        self._placed.discard(number)
        self._lost_at[number] = time.monotonic()

    def _report_health(self, fetch: Fetch) -> None:
        metrics.WEARERS.set(
            sum(not late for p in self._partitions.values() for _, late in p.drivers)
        )
        reachable = not fetch.lag or any(lag is not None for lag in fetch.lag.values())
        HEALTH.ready = reachable and self._placed == self._assigned
        if fetch.records or not any(fetch.lag.values()):
            HEALTH.beat()


def _in_order(by_topic: dict[str, list[Any]]) -> Iterable[tuple[str, list[Any]]]:
    """Put commands among the other records by their time, keeping each topic's own order."""
    if topic("commands") not in by_topic:
        return by_topic.items()
    singly = ([(name, [record]) for record in records] for name, records in by_topic.items())
    return merge(*singly, key=lambda item: item[1][0].timestamp)


def _alone(partition: Partition, name: str, record: Any, answer: Answerer) -> bool:
    partition.receive_carefully(name, record)
    run_together(partition.tasks(), answer)
    return True
