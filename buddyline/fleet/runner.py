"""The loop that loses nothing: fetch, process, deliver, save, and only then commit."""

import asyncio
import random
import time
from collections.abc import Sequence
from heapq import merge
from operator import attrgetter
from typing import Any

import structlog
from aiokafka import TopicPartition
from aiokafka.errors import IllegalStateError, KafkaError
from kafka.errors import KafkaError as PlainKafkaError
from redis import RedisError

from buddyline.client.subscribe import latest_values
from buddyline.fleet import metrics
from buddyline.fleet.delivery import Delivery
from buddyline.fleet.group import SESSION_TIMEOUT_MS, Fetch, Group
from buddyline.fleet.partition import Outgoing, Partition
from buddyline.health import HEALTH
from buddyline.settings import Settings
from buddyline.stage.interface import Stage
from buddyline.stage.requests import Answerer, run_together
from buddyline.stage.streams import topic
from buddyline.store.connections import connect_redis
from buddyline.store.registry import Registry, RegistryUnavailable, now_us
from buddyline.store.snapshots import SnapshotStore
from buddyline.store.topics import ensure_topics, partition_of

TICK_S = 1.0
SLOW_STEP_S, SLOW_GATHER_MS = 30, 1000
"""Nobody waits for a stage with steps this long, so it may fetch less often."""
MAX_LEAD_MS = 10_000
"""While catching up, no topic is read further ahead of a sibling than this."""
REDIS_TIMEOUT_S = 1.5
REDIS_REST_S = 10.0
"""How long Redis is left alone after a time-out, so that those do not slow the stage."""
RETAKE_AFTER_S = SESSION_TIMEOUT_MS / 1000 + 4

log = structlog.get_logger()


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
        gather_ms = SLOW_GATHER_MS if stage.step_s >= SLOW_STEP_S else settings.batch_ms
        self.group = Group(app, settings, gather_ms, self._on_revoked, self._on_assigned)
        self._settings, self._answer, self._partition_count = settings, answer, partition_count
        self._topic_ids: dict[str, str] = {}
        """Read again after each rebalance, which is how a Kafka that was wiped shows itself."""
        self._service, self._stage, self._inputs = service, stage, inputs
        self._lanes = [[topic(s, backfill=lane) for s in inputs] for lane in (False, True)]
        self._subscribed = sorted({*self._lanes[0], *self._lanes[1], topic("commands")})
        self._redis = connect_redis(settings, timeout_s=REDIS_TIMEOUT_S)
        self._registry = Registry(settings, REDIS_TIMEOUT_S)
        self._delivery = Delivery(settings, partition_count)
        self._turn = asyncio.Lock()
        self._assigned: set[int] | None = None
        """`None` during a rebalance."""
        self._partitions: dict[int, Partition] = {}
        self._placed: set[int] = set()
        """Partitions whose consumer position is that of their state."""
        self._lost_at: dict[int, float] = {}
        self._read_to_ms: dict[TopicPartition, int] = {}
        self._held_back: set[TopicPartition] = set()
        self._committed: dict[TopicPartition, int] = {}
        self._redis_rests_until = self._ticked_at = self._saved_at = self._checked_at = 0.0

    async def run(self) -> None:
        """Work until the process is told to stop, then save."""
        await self._delivery.producer.start()
        await self.group.consumer.subscribe(self._subscribed)
        self._ticked_at = time.monotonic()
        # Services that start together should not save together.
        self._saved_at = self._ticked_at - random.random() * self._settings.snapshot_s
        while not HEALTH.stopping.is_set():
            async with self._turn:
                try:
                    await self._cycle()
                except (KafkaError, IllegalStateError, PlainKafkaError) as error:
                    log.warning("Kafka failed; trying again", cause=repr(error))
                    self._placed.clear()
                    await asyncio.sleep(0.5)
        await self._on_revoked()
        await self._delivery.producer.stop()

    async def _on_revoked(self) -> None:
        async with self._turn:
            await self._checkpoint(list(self._placed))
            self._assigned, self._topic_ids = None, {}
            self._placed.clear()
            self._held_back.clear()
            self._committed.clear()

    async def _on_assigned(self, assigned: set[int]) -> None:
        async with self._turn:
            log.info("assigned", partitions=sorted(assigned))
            self._assigned, self._lost_at, self._checked_at = assigned, {}, 0.0
            self._partitions = {n: p for n, p in self._partitions.items() if n in assigned}
            self._placed.clear()

    async def _cycle(self) -> None:
        if self._assigned is None:
            HEALTH.ready = False
            await asyncio.sleep(0.05)
            return
        if not self._topic_ids:
            self._topic_ids = (await asyncio.to_thread(ensure_topics, self._settings)).ids
        self._check_ownership()
        for number in self._assigned - self._placed:
            await self._take(number)
        wanted = {TopicPartition(t, n) for n in self._placed for t in self._subscribed}
        fetch = await self.group.fetch(wanted - self._held_back, TICK_S / 2)
        self._check_ownership()  # The process may have been frozen, and woken up replaced.
        self._process(fetch)
        await self._tick(fetch)
        run_together([t for p in self._partitions.values() for t in p.tasks()], self._answer)
        await self._delivery.deliver(o for p in self._partitions.values() for o in p.take_outputs())
        await self._publish_outboxes()
        # One partition at a time, because results wait while a snapshot is taken.
        if (time.monotonic() - self._saved_at) * len(self._placed) >= self._settings.snapshot_s:
            oldest = min(self._placed, key=lambda number: self._partitions[number].saved_at)
            await self._checkpoint([oldest])
        self._review(fetch)

    async def _take(self, number: int) -> None:
        """Load a partition unless it is still ours, and move the consumer to where its state is."""
        if number not in self._partitions:
            if time.monotonic() < self._lost_at.get(number, -RETAKE_AFTER_S) + RETAKE_AFTER_S:
                return  # The group will soon say that it has moved.
            store = SnapshotStore(self._redis, self._service, number)
            erased = self._with_redis(self._registry.erased)
            if erased is None or not (loaded := self._with_redis(store.take)):
                return
            partition = Partition(self._service, self._stage, self._inputs, store)
            partition.load(loaded)
            complete = loaded.progress and len(partition.drivers) == len(loaded.drivers)
            if self._stage.recovers_from and not complete:
                arguments = (self._settings, self._stage.recovers_from, number)
                partition.recover((await asyncio.to_thread(latest_values, *arguments)).values())
            for wearer_id in erased:  # The snapshot that knew of it may have been wiped.
                if partition_of(wearer_id, self._partition_count) == number:
                    partition.erase(wearer_id)
            self._partitions[number] = partition
        progress, ids = self._partitions[number].progress, self._topic_ids
        offsets = progress.offsets = {
            name: offset
            for name, offset in progress.offsets.items()
            if name in self._subscribed and progress.topic_ids.get(name) == ids[name]
        }
        progress.topic_ids = {name: ids[name] for name in self._subscribed}
        await self.group.seek({TopicPartition(t, number): offsets.get(t) for t in self._subscribed})
        self._placed.add(number)

    def _process(self, fetch: Fetch) -> None:
        batches: dict[int, list[Any]] = {}
        for tp, records in fetch.records.items():
            if tp.partition in self._placed:
                batches.setdefault(tp.partition, []).extend(records)
                self._read_to_ms[tp] = records[-1].timestamp
        for number, records in batches.items():
            partition = self._partitions[number]
            metrics.CONSUMED.inc(len(records))
            if TopicPartition(topic("commands"), number) in fetch.records:
                records = _interleave(records)
            for record in records:
                if partition.careful and self._with_redis(
                    _one_by_one, partition, record, self._answer
                ):
                    continue
                partition.receive(record)

    async def _tick(self, fetch: Fetch) -> None:
        elapsed_s = time.monotonic() - self._ticked_at
        if elapsed_s < TICK_S:
            return
        self._ticked_at += elapsed_s
        caught_up = [
            self._partitions[number]
            for number in self._placed
            if all(fetch.lag.get(TopicPartition(name, number)) == 0 for name in self._lanes[0])
        ]
        states = {name: state for p in caught_up for name, state in p.live_states().items()}
        time_us, commands = now_us(), []
        try:
            for command in self._stage.survey(states, time_us):
                key, value = command.header.wearer_id, command.SerializeToString()
                commands.append(Outgoing(topic("commands"), key, value))
        except Exception:  # The wearers' own ticks must still come.
            log.exception("the stage's survey failed")
        for partition in caught_up:
            # A long cycle was the runner's own stall, and says nothing of any device.
            partition.tick(time_us, min(elapsed_s, 2 * TICK_S))
        await self._delivery.deliver(commands)

    async def _publish_outboxes(self) -> None:
        for number, partition in list(self._partitions.items()):
            if partition.progress.outbox and self._save(number) is not False:
                await self._delivery.deliver(Outgoing(*item) for item in partition.progress.outbox)
                partition.progress.outbox = []

    async def _checkpoint(self, numbers: list[int]) -> None:
        """Every output so far has been delivered, so states and offsets may be saved."""
        self._saved_at = time.monotonic()
        offsets = {}
        for number in numbers:
            if self._save(number):
                for name, offset in self._partitions[number].progress.offsets.items():
                    offsets[TopicPartition(name, number)] = offset
        if not offsets.items() <= self._committed.items():
            try:
                await self.group.commit(offsets)
                self._committed |= offsets
            except (KafkaError, IllegalStateError, TimeoutError) as error:
                log.warning("commit failed; the snapshot has the offsets", cause=repr(error))

    def _save(self, number: int) -> bool | None:
        """True if saved, False if the partition is another's, `None` while Redis is down."""
        saved: bool | None = self._with_redis(self._partitions[number].save)
        if saved is False:
            self._drop(number)
        return saved

    def _check_ownership(self) -> None:
        if time.monotonic() - self._checked_at >= SESSION_TIMEOUT_MS / 2000:
            self._checked_at = time.monotonic()
            for number, partition in list(self._partitions.items()):
                if self._with_redis(partition.store.is_lost):
                    self._drop(number)

    def _drop(self, number: int) -> None:
        log.warning("another instance has taken the partition", partition=number)
        del self._partitions[number]
        self._placed.discard(number)
        self._lost_at[number] = time.monotonic()

    def _with_redis(self, call: Any, *arguments: Any) -> Any:
        if time.monotonic() < self._redis_rests_until:
            return None
        began_at = time.monotonic()
        try:
            return call(*arguments)
        except (RedisError, RegistryUnavailable) as error:
            log.warning("Redis failed; stages go on and commits wait", cause=str(error))
            metrics.SNAPSHOTS.labels("failed").inc()
            timed_out = time.monotonic() - began_at >= REDIS_TIMEOUT_S
            self._redis_rests_until = time.monotonic() + (REDIS_REST_S if timed_out else 1.0)
            return None

    def _review(self, fetch: Fetch) -> None:
        """Report health and lag, and hold back topics that run ahead of their siblings."""
        self._held_back = set()
        for lane, names in zip(("live", "backfill"), self._lanes, strict=True):
            metrics.LAG.labels(lane).set(
                sum(n or 0 for t, n in fetch.lag.items() if t.topic in names)
            )
            for number in self._placed if len(names) > 1 else ():
                siblings = [TopicPartition(name, number) for name in names]
                lagging = [self._read_to_ms.get(tp, 0) for tp in siblings if fetch.lag.get(tp)]
                if lagging:
                    limit_ms = min(lagging) + MAX_LEAD_MS
                    self._held_back |= {
                        t for t in siblings if self._read_to_ms.get(t, 0) > limit_ms
                    }
        metrics.WEARERS.set(
            sum(not late for p in self._partitions.values() for _, late in p.drivers)
        )
        reachable = not fetch.lag or any(lag is not None for lag in fetch.lag.values())
        HEALTH.ready = reachable and self._placed == self._assigned
        if fetch.records or not any(fetch.lag.values()):
            HEALTH.beat()


def _interleave(records: list[Any]) -> list[Any]:
    """Put commands among the other records by their time, keeping each topic's own order."""
    by_topic: dict[str, list[Any]] = {}
    for record in records:
        by_topic.setdefault(record.topic, []).append(record)
    return list(merge(*by_topic.values(), key=attrgetter("timestamp")))


def _one_by_one(partition: Partition, record: Any, answer: Answerer) -> bool:
    partition.receive_carefully(record)
    run_together(partition.tasks(), answer)
    return True
