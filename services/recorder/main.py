"""Runs the recorder: fetch, spool, and commit only what is on disk."""

import asyncio
import gc
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import aiokafka
from aiokafka.errors import IllegalStateError, KafkaError
from prometheus_client import Counter, Gauge

from buddyline.health import HEALTH
from buddyline.kafka.fetcher import Fetch, Fetcher
from buddyline.kafka.options import group_options
from buddyline.kafka.places import Places, committed
from buddyline.kafka.topics import all_topics, wait_for_topics
from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.stage.streams import stream_in
from buddyline.store.history import History
from buddyline.store.history.arrow import free_memory_promptly

from .recorder import FAILURES, Recorder

GATHER_S = 2.0
"""The time between fetches, because most of the cost is per fetch and wearer."""
FETCH_WAIT_S = 0.5
COMMIT_EVERY_S = 30.0
WORK_S = 0.25
"""Sealing gets this much of each round, so that a fleet's end does not hold up recording."""
LAST_WORK_S = 3.0

RECORDED = Counter("buddyline_recorder_messages", "Messages taken from Kafka.")
LAG = Gauge("buddyline_recorder_lag_messages", "Messages still in Kafka.")


def main(settings: Settings) -> None:
    """Record until SIGTERM."""
    os.nice(10)  # When cores are short, alerts matter more than history.
    free_memory_promptly()
    wait_for_topics(settings)
    gc.freeze()
    asyncio.run(_Loop(settings).run())


class _Loop(aiokafka.ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._history = History(settings.history_folder)
        self._recorder = Recorder(self._history, settings.history_seal_s, settings.history_days)
        self._spooled: Places = {}
        """How far it has spooled, where that is not yet committed."""
        self._unplaced: list[Any] = []
        """Assigned partitions whose commits are still to be looked up."""
        self._turn = asyncio.Lock()
        self._joined = False

    async def run(self) -> None:
        # The consumer keeps the group and its commits. It would not notice a log that was cut.
        options = group_options(self._settings, "buddyline.recorder")
        self._consumer = aiokafka.AIOKafkaConsumer(**options)
        self._fetcher = Fetcher(self._settings, all_topics())
        await self._fetcher.start()
        self._consumer.subscribe(all_topics(), listener=self)
        await self._consumer.start()
        committed_at = time.monotonic()
        while not HEALTH.stopping.is_set():
            HEALTH.beat()
            HEALTH.ready = self._joined
            await self._round()
            if time.monotonic() - committed_at > COMMIT_EVERY_S:
                await self._commit()
                committed_at = time.monotonic()
        await self._commit()
        self._recorder.finish()
        await asyncio.to_thread(self._work, LAST_WORK_S)
        await self._fetcher.stop()
        await asyncio.wait([asyncio.create_task(self._consumer.stop())], timeout=2)

    async def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        self._joined = False
        await self._commit()

    async def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        self._consumer.pause(*self._consumer.assignment())
        async with self._turn:
            self._joined = True
            self._unplaced = list(assigned)
            self._spooled.clear()
            self._fetcher.keep(set())

    async def _round(self) -> None:
        next_at = time.monotonic() + GATHER_S
        fetch = Fetch({}, {})
        try:
            with suppress(TimeoutError):  # In a rebalance it waits for its end, which may not come.
                await asyncio.wait_for(self._consumer.getmany(), 0.2)
            async with self._turn:
                if self._joined:
                    fetch = await self._record()
        except (KafkaError, TimeoutError) as error:
            log.warning("Kafka failed; trying again", cause=repr(error))
        RECORDED.inc(sum(map(len, fetch.records.values())))
        LAG.set(sum(filter(None, fetch.lag.values())))
        await asyncio.to_thread(self._work, WORK_S)
        if not (fetch.records and any(fetch.lag.values())):
            await asyncio.to_thread(HEALTH.stopping.wait, next_at - time.monotonic())

    async def _record(self) -> Fetch:
        if self._unplaced:
            self._fetcher.go_to(
                await asyncio.wait_for(committed(self._consumer, self._unplaced), 5)
            )
            self._unplaced = []
        fetch = await self._fetcher.fetch(set(), FETCH_WAIT_S)
        batches = [(stream_in(tp.topic), records) for tp, records in fetch.records.items()]
        if batches and await self._spool(batches):
            self._spooled |= fetch.places
        return fetch

    async def _spool(self, batches: list[tuple[str, Any]]) -> bool:
        """Wait out a full disk: Kafka keeps the rest meanwhile. False if told to stop first."""
        while True:
            try:
                await asyncio.to_thread(self._recorder.take, batches, time.time())
                return True
            except OSError as error:
                log.error("history cannot be written", cause=str(error))
                FAILURES.labels("spool").inc()
                HEALTH.ready = False
                HEALTH.beat()
                if await asyncio.to_thread(HEALTH.stopping.wait, 5):
                    return False

    def _work(self, for_s: float) -> None:
        until = time.monotonic() + for_s
        while self._recorder.work(time.time()) and time.monotonic() < until:
            pass

    async def _commit(self) -> None:
        async with self._turn:
            offsets = {tp: place.as_commit() for tp, place in self._spooled.items()}
            if not offsets:
                return
            await asyncio.to_thread(self._history.sync)
            try:
                await asyncio.wait_for(self._consumer.commit(offsets), 2)
                self._spooled.clear()
            except (KafkaError, IllegalStateError, TimeoutError) as error:
                log.warning("commit failed; what is read twice is kept once", cause=repr(error))
