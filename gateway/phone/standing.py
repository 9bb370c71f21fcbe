"""What a phone is told of its wearer: whether they are watched, and what has become of a call."""

import asyncio
import time
from contextlib import aclosing
from typing import Any

from aiokafka.errors import KafkaError

from buddyline.kafka.following import LastStatuses, follow
from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.stage.wearer import HEART_NOT_MONITORED
from buddyline.store.records import WearerRecord
from buddyline.v1.risk_pb2 import Alert, Status

STALE_US = 12_000_000
GATHER_S = 0.5
IDLE_S = 120.0
FIRST_WAIT_S = 2.0
_STARTING_US = 20_000_000


class Statuses:
    """Risk's last word on each wearer. It is read only while a phone asks."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._last: dict[str, bytes | None] = {}
        self._asked_at = 0.0
        self._reading: asyncio.Task[None] | None = None
        self._has_read = asyncio.Event()

    async def of(self, wearer_id: str) -> Status:
        """Empty if there is no recent word."""
        self._asked_at = time.monotonic()
        if self._reading is None or self._reading.done():
            self._has_read.clear()
            self._reading = asyncio.create_task(self._read())
            asyncio.get_running_loop().call_later(FIRST_WAIT_S, self._has_read.set)
        await self._has_read.wait()
        return Status.FromString(self._last.get(wearer_id) or b"")

    def close(self) -> None:
        if self._reading:
            self._reading.cancel()

    async def _read(self) -> None:
        last = LastStatuses()
        fetches = follow(
            self._settings, self._settings.partitions, {"status": STALE_US / 1e6}, GATHER_S
        )
        try:
            async with aclosing(fetches):
                async for fetch in fetches:
                    self._last |= {status.wearer_id: status.data for status in last.take(fetch)}
                    if last.is_current:
                        self._has_read.set()
                    if time.monotonic() - self._asked_at > IDLE_S:
                        break
        except (KafkaError, TimeoutError) as error:
            log.warning("cannot read statuses for phones", cause=repr(error))


def describe(wearer: WearerRecord | None, status: Status, now_us: int) -> dict[str, Any]:
    """The page's `Standing`. Only the risk service's recent word makes anybody `watched`."""
    if wearer is None or wearer.erased:
        nobody = dict.fromkeys(("wearer_id", "name", "watch"))
        return {"now_us": now_us, **nobody, "state": "off", "alerts": []}
    watch = wearer.watches[-1] if wearer.watches else None
    is_recent = now_us - status.updated_us <= STALE_US
    if not (watch and watch.id == status.header.watch.id and is_recent):
        status = Status()
    if watch is None or watch.ended_us:
        state = "off"
    elif status.presence != "live" or status.reason == "warming_up":
        state = "starting" if now_us - watch.start_us < _STARTING_US else "unwatched"
        state = "partly" if state == "unwatched" and status.presence == "live" else state
    elif status.reason in ("service_silent", "data_late"):
        state = "unwatched"
    else:
        state = "watched" if status.reason in ("", HEART_NOT_MONITORED) else "partly"
    answers = [act for act in status.acts if (act.action, act.condition) == ("acknowledge", "sos")]
    return {
        "now_us": now_us,
        "wearer_id": wearer.id,
        "name": wearer.name or wearer.id,
        "watch": watch
        and {name: getattr(watch, name) for name in ("id", "start_us", "due_us", "ended_us")},
        "state": state,
        "reason": status.reason,
        "alerts": [_plain(alert) for alert in status.open_alerts.values()],
        "recovery": list(status.recovery),
        "sos_answer": {"by": answers[-1].by, "time_us": answers[-1].time_us} if answers else None,
    }


def _plain(alert: Alert) -> dict[str, Any]:
    names = "condition kind priority active summary advice acknowledged_by raised_us"
    return {name: getattr(alert, name) for name in names.split()}
