"""Reading without a group, for each gateway, console and notifier, which must see all."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncGenerator, Mapping
from typing import NamedTuple

from aiokafka import TopicPartition

from buddyline.health import HEALTH
from buddyline.kafka.fetcher import Fetch, Fetcher
from buddyline.kafka.places import BEYOND, Place
from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.stage.streams import is_sound, topic

CONNECT_S = 15.0
"""Long enough to get past a first broker that does not answer."""
WAIT_S = 1.0
URGENT_REST_S = 0.05
"""Keeps a reader from spinning while a broker answers at once with an error."""


async def follow(
    settings: Settings,
    partitions: int,
    back_s: Mapping[str, float | None],
    gather_s: float,
    urgent: str = "",
) -> AsyncGenerator[Fetch]:
    """Fetches, `gather_s` apart, until the process stops. Raises `KafkaError` or `TimeoutError`.

    Each stream of `back_s` is read from that many seconds ago, or with `None` from its start.
    What comes on the `urgent` stream is fetched at once.
    """
    fetcher = Fetcher(settings, map(topic, back_s))
    for stream, seconds in back_s.items():
        place = Place(None)
        if seconds is not None:
            place = Place(BEYOND, round((time.time() - seconds) * 1000))
        fetcher.go_to({TopicPartition(topic(stream), n): place for n in range(partitions)})
    try:
        await asyncio.wait_for(fetcher.start(), CONNECT_S)
        while not HEALTH.stopping.is_set():
            fetch = await fetcher.fetch(set(), WAIT_S)
            yield fetch
            if fetch.records and any(fetch.lag.values()):
                continue
            if urgent and fetch.records:
                others = {tp for tp in fetch.lag if tp.topic != topic(urgent)}
                yield await fetcher.fetch(others, gather_s)
            else:
                await asyncio.sleep(URGENT_REST_S if urgent else gather_s)
    finally:
        await fetcher.stop()


class LastStatus(NamedTuple):
    partition: int
    wearer_id: str
    data: bytes | None
    """A `Status` that decodes, or `None` for a wearer who was erased."""


class LastStatuses:
    """A partition's past is read to its end before any is given, so no old alert sounds again."""

    def __init__(self) -> None:
        self.is_current = False
        """Every partition has been read to its end, and its broker still answers."""
        self._held: dict[int, dict[str, bytes | None]] = defaultdict(dict)

    def take(self, fetch: Fetch) -> list[LastStatus]:
        """Each wearer's newest status, of those that are new. A bad record hides none."""
        lags = {tp: lag for tp, lag in fetch.lag.items() if tp.topic == topic("status")}
        due = []
        for tp, lag in lags.items():
            newest: dict[str, bytes | None] = {}
            for record in reversed(fetch.records.get(tp, ())):
                wearer_id = (record.key or b"").decode(errors="replace")
                if wearer_id in newest:
                    continue
                if record.value is None or is_sound("status", wearer_id, record.value):
                    newest[wearer_id] = record.value
                else:
                    log.warning("a status cannot be read", wearer_id=wearer_id)
            self._held[tp.partition] |= newest
            if lag == 0:
                due += [LastStatus(tp.partition, *x) for x in self._held.pop(tp.partition).items()]
        known = lags.values()
        self.is_current = None not in known and (self.is_current or not any(known))
        return due
