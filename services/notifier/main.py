"""Runs the notifier. It needs no store: the status topic holds every alert that still sounds."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, Queue

import structlog
from google.protobuf.message import DecodeError
from prometheus_client import Gauge

from buddyline.health import HEALTH
from buddyline.settings import Settings
from buddyline.stage.wearer import PLATFORM
from buddyline.tables.rows import format_time
from buddyline.v1.risk_pb2 import Alerts, Status
from buddyline.wall_clock import now_us

from .claims import Claims
from .contacts import load_contacts
from .dispatch import Dispatcher
from .reader import News, read_forever
from .watchdog import Watchdog
from .webhooks import Courier, Notice

MONITORING_DOWN = Gauge("buddyline_monitoring_down", "1 while the risk service is silent.")
log = structlog.get_logger()


def main(settings: Settings) -> None:
    """Serve until SIGTERM."""
    contacts = load_contacts(settings.contacts)
    if not contacts.contacts:
        log.warning("no contacts, so alerts are only logged; set BUDDYLINE_CONTACTS")
    couriers = {
        name: Courier(name, contact, claims=Claims(settings, name) if settings.redis_url else None)
        for name, contact in contacts.contacts.items()
    }
    heart = Courier("heartbeat", contacts.heartbeat) if contacts.heartbeat else None
    dispatcher = Dispatcher(contacts, lambda name, notice: couriers[name].send(notice))
    watchdog, batches = Watchdog(now_us()), Queue[News](maxsize=100)
    threading.Thread(target=read_forever, args=(settings, batches), daemon=True).start()
    beat_at = 0.0
    while not HEALTH.stopping.is_set():
        with suppress(Empty):
            _take(batches.get(timeout=0.25), dispatcher, watchdog)
        if change := watchdog.check(now_us()):
            dispatcher.see(PLATFORM, change)
            MONITORING_DOWN.set(watchdog.is_down)
        if heart and contacts.heartbeat and time.monotonic() >= beat_at:
            beat_at = time.monotonic() + contacts.heartbeat.every_s
            heart.send(_heartbeat(monitoring_down=watchdog.is_down))
        HEALTH.beat()
    for courier in filter(None, (heart, *couriers.values())):
        courier.close()


def _take(news: News, dispatcher: Dispatcher, watchdog: Watchdog) -> None:
    for record in news.alerts:
        with _passing_over_bad("alerts"):
            message = Alerts.FromString(record.value or b"")
            for alert in () if message.header.backfill else message.results:
                dispatcher.see((record.key or b"").decode(errors="replace"), alert)
    for partition, wearer_id, data in news.statuses:
        status = Status.FromString(data) if data else None
        watchdog.hear(partition, wearer_id, status, now_us())
        for alert in status.open_alerts.values() if status else ():
            with _passing_over_bad("status"):
                dispatcher.see(wearer_id, alert)


@contextmanager
def _passing_over_bad(stream: str) -> Iterator[None]:
    try:
        yield
    except (DecodeError, ValueError, OverflowError) as error:
        log.error("a message cannot be read", stream=stream, cause=repr(error))


def _heartbeat(*, monitoring_down: bool) -> Notice:
    time_us = now_us()
    body = {
        "type": "heartbeat",
        "timestamp": format_time(time_us),
        "data": {"monitoring_down": monitoring_down},
    }
    return Notice(f"heartbeat-{time_us}", "heartbeat", body)
