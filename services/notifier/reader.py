"""Reads alerts and statuses on a thread of its own, so that a dead Kafka stops no timer."""

import asyncio
from contextlib import aclosing
from queue import Queue
from typing import Any, NamedTuple

from buddyline.health import HEALTH
from buddyline.kafka.following import LastStatus, LastStatuses, follow
from buddyline.kafka.topics import wait_for_topics
from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.stage.streams import topic


class News(NamedTuple):
    alerts: list[Any]
    """Records of the `alerts` topic."""
    statuses: list[LastStatus]


def read_forever(settings: Settings, into: Queue[News]) -> None:
    """Each wearer's last status, which holds what is open, and all that is new."""
    while not HEALTH.stopping.is_set():
        try:
            asyncio.run(_read(settings, wait_for_topics(settings).partitions, into))
        except Exception as error:  # noqa: BLE001 - whatever it was, alerts must flow again
            log.warning("Kafka failed; trying again", cause=repr(error))
            HEALTH.ready = False
            HEALTH.stopping.wait(1)


async def _read(settings: Settings, partitions: int, into: Queue[News]) -> None:
    last = LastStatuses()
    gather_s = settings.batch_ms / 1000
    fetches = follow(settings, partitions, {"alerts": 0, "status": None}, gather_s, "alerts")
    async with aclosing(fetches):
        async for fetch in fetches:
            changes = (new for tp, new in fetch.records.items() if tp.topic == topic("alerts"))
            into.put(News([record for new in changes for record in new], last.take(fetch)))
            HEALTH.ready = last.is_current
