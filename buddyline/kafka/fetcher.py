"""Reads whole fetches from Kafka at the moment that the runner wants them.

A consumer fetches ahead, so under load it hands over what was new one cycle ago, and each hop
takes twice as long. It also builds an object for every record, on Faust's thread.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from math import inf
from random import sample
from typing import Any

from aiokafka import TopicPartition, errors

from buddyline.kafka.internals.aiokafka_client import Brokers, Fetched, records_from
from buddyline.kafka.places import BEYOND, Place, Places, check, report
from buddyline.logs import log
from buddyline.settings import Settings

PARTITION_BYTES = 2**20
"""A stage that lags takes longer steps, which cost less for each second. With more than this, its
cycles would outlast the patience of those who merge its results."""
FETCH_BYTES = 50 * 2**20
FRESH_S = 3.0
"""For this long, a broker's word that nothing is left to read is believed."""
SURE_S = 3.0
"""No broker can die and be back within this. After a longer pause, a place is checked again."""
_GRACE_S = 0.2


@dataclass
class Fetch:
    """Records, and what was left behind them."""

    records: dict[TopicPartition, list[Any]]
    """Each has an `offset`, a `timestamp`, a `key` and a `value`."""
    lag: dict[TopicPartition, int | None]
    """Messages still in Kafka, or `None` where the broker has not answered lately."""
    places: Places = field(default_factory=dict)
    """Where to go on after each partition's `records`."""
    resumed: bool = False
    """A broker answers for the first time, or after a break in which it may have lost records."""


@dataclass
class _Cursor:
    place: Place
    lag: int | None = None
    heard_at: float = 0.0
    sure_at: float = -inf
    """When the last request that was answered from this place set out."""


_Cursors = dict[TopicPartition, _Cursor]


class Fetcher:
    """Keeps at most one request open to each broker, so that a dead one holds up no other."""

    def __init__(self, settings: Settings, topics: Iterable[str]) -> None:
        self._topics = list(topics)
        self._brokers = Brokers(settings)
        self._cursors: _Cursors = {}
        self._resumed = False
        self._asking: dict[int, tuple[_Cursors, asyncio.Task[Any]]] = {}

    async def start(self) -> None:
        """Connect, and learn which broker leads which partition."""
        await self._brokers.connect(self._topics)

    async def stop(self) -> None:
        """Disconnect."""
        for _, request in self._asking.values():
            request.cancel()
        await self._brokers.close()

    def go_to(self, places: Places) -> None:
        """Read these partitions from these places. A bare offset that is gone is the oldest."""
        self._cursors |= {tp: _Cursor(place) for tp, place in places.items()}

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
        resumed = self._resumed
        self._resumed = False
        return Fetch(records, lag, {tp: self._cursors[tp].place for tp in records}, resumed)

    def _by_leader(self, skipped: set[TopicPartition]) -> dict[int, _Cursors]:
        found: dict[int, _Cursors] = defaultdict(dict)
        # In a new order each time, or a full fetch would always leave out the same partitions.
        for tp in sample(list(self._cursors), len(self._cursors)):
            leader = self._brokers.leader_of(tp)
            if leader is None:
                self._brokers.seek_leaders()
            elif tp not in skipped:
                found[leader][tp] = self._cursors[tp]
        return found

    async def _ask(
        self, broker: int, cursors: _Cursors, wait_s: float
    ) -> tuple[list[Fetched], float, float]:
        """The broker's answer, when it was asked for, and when it came."""
        stale_at = time.monotonic() - SURE_S
        places = {tp: at.place for tp, at in cursors.items() if at.sure_at > stale_at}
        unsure = {tp: at.place for tp, at in cursors.items() if tp not in places}
        for cursor in cursors.values():
            # If this request fails, the broker may have restarted, so the place is checked again.
            cursor.sure_at = -inf
        try:
            for tp, place in (await check(self._brokers, broker, unsure)).items():
                cursors[tp].place = places[tp] = place
                self._resumed = True
            offsets = {tp: place.offset for tp, place in places.items()}
            asked_at = time.monotonic()
            answer = await self._brokers.fetch(
                broker, offsets, wait_s, PARTITION_BYTES, FETCH_BYTES
            )
            return answer, asked_at, time.monotonic()
        except errors.KafkaError as error:
            log.warning("Kafka did not answer a fetch", broker=broker, cause=repr(error))
            self._brokers.seek_leaders()
            await asyncio.sleep(wait_s)
            return [], 0.0, 0.0

    def _unpack(
        self, cursors: _Cursors, answer: list[Fetched], asked_at: float, heard_at: float
    ) -> Iterator[tuple[TopicPartition, list[Any]]]:
        for tp, code, end, data in answer:
            cursor = cursors[tp]
            offset, stamp_ms = cursor.place
            if self._cursors.get(tp) is not cursor or offset is None:
                continue  # It was moved or given up since the request.
            if code == errors.OffsetOutOfRangeError.errno:
                log.warning("an offset is gone; reading what is left", topic=tp.topic)
                cursor.place = Place(BEYOND if stamp_ms else None, stamp_ms)
                cursor.lag = None
            elif code:
                report(self._brokers, tp, code)
            else:
                try:
                    records, offset = records_from(offset, data)
                except errors.KafkaError as error:  # The other partitions must go on.
                    log.error("a batch cannot be read", topic=tp.topic, cause=repr(error))
                    cursor.lag = max(1, end - offset)
                    continue
                latest_ms = max([stamp_ms, *(record.timestamp or 0 for record in records)])
                cursor.place = Place(offset, latest_ms)
                cursor.lag = max(0, end - offset)
                cursor.heard_at = heard_at
                cursor.sure_at = asked_at
                if records:
                    yield tp, records
