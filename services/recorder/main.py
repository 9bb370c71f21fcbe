"""Runs the recorder: fetch, spool, and commit only what is on disk."""

import asyncio
import gc
import os
import time
from collections.abc import Iterable
from typing import Any

import aiokafka
import structlog
from aiokafka.errors import IllegalStateError, KafkaError
from prometheus_client import Counter, Gauge

from buddyline.health import HEALTH
from buddyline.settings import Settings
from buddyline.stage.streams import stream_in
from buddyline.store.connections import group_options
from buddyline.store.history import History
from buddyline.store.history.parquet import keep_arrow_small
from buddyline.store.topics import all_topics, wait_for_topics

from .recorder import FAILURES, Recorder

GATHER_MS = 2000
"""The broker holds each fetch this long, because most of the cost is per fetch and wearer."""
FETCH_BYTES = 8_000_000
COMMIT_EVERY_S = 30.0
WORK_S = 0.25
"""Sealing gets this much of each round, so that a fleet's end does not hold up recording."""
LAST_WORK_S = 3.0

RECORDED = Counter("buddyline_recorder_messages", "Messages taken from Kafka.")
LAG = Gauge("buddyline_recorder_lag_messages", "Messages still in Kafka.")
log = structlog.get_logger()


def main(settings: Settings) -> None:
    """Record until SIGTERM."""
    os.nice(10)  # When cores are short, alerts matter more than history.
    keep_arrow_small()
    wait_for_topics(settings)
    gc.freeze()
    asyncio.run(_Loop(settings).run())


class _Loop(aiokafka.ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, settings: Settings) -> None:
        self._settings, self._history = settings, History(settings.history_folder)
        self._recorder = Recorder(self._history, settings.history_seal_s, settings.history_days)
        self._spooled: dict[Any, int] = {}
        """Offsets that have been spooled and not yet committed."""
        self._turn = asyncio.Lock()
        self._joined = False

    async def run(self) -> None:
        self._consumer = aiokafka.AIOKafkaConsumer(
            **group_options(self._settings, "buddyline.recorder"),
            fetch_min_bytes=FETCH_BYTES,
            fetch_max_wait_ms=GATHER_MS,
            max_partition_fetch_bytes=FETCH_BYTES,
            fetch_max_bytes=2 * FETCH_BYTES,
        )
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
        await asyncio.wait([asyncio.create_task(self._consumer.stop())], timeout=2)

    async def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        self._joined = False
        await self._commit()

    async def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        self._joined = True
        self._spooled.clear()

    async def _round(self) -> None:
        try:  # During a rebalance `getmany` waits for its end, which may never come.
            async with asyncio.timeout(2):
                fetched = await self._consumer.getmany(timeout_ms=700)
        except TimeoutError:
            fetched = {}
        except KafkaError as error:
            log.warning("Kafka failed; trying again", cause=repr(error))
            await asyncio.sleep(0.5)
            return
        async with self._turn:
            if fetched and await self._spool(
                [(stream_in(tp.topic), rs) for tp, rs in fetched.items()]
            ):
                self._spooled |= {tp: records[-1].offset + 1 for tp, records in fetched.items()}
        RECORDED.inc(sum(map(len, fetched.values())))
        mine = fetched.keys() & self._consumer.assignment()
        ends = ((self._consumer.highwater(tp) or 0, fetched[tp][-1].offset + 1) for tp in mine)
        LAG.set(sum(max(0, end - reached) for end, reached in ends))
        await asyncio.to_thread(self._work, WORK_S)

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
            offsets, self._spooled = self._spooled, {}
            if not offsets:
                return
            await asyncio.to_thread(self._history.sync)
            try:
                await asyncio.wait_for(self._consumer.commit(offsets), 2)
            except (KafkaError, IllegalStateError, TimeoutError) as error:
                log.warning("commit failed; what is read twice is kept once", cause=repr(error))
                self._spooled = offsets
