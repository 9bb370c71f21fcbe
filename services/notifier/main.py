"""Runs the notifier. It stores nothing: the status topic holds every alert that still sounds."""

import threading
import time
from contextlib import suppress
from queue import Empty, Queue
from typing import Any

import structlog
from google.protobuf.message import DecodeError
from prometheus_client import Gauge

from buddyline.health import HEALTH
from buddyline.settings import Settings
from buddyline.stage.streams import stream_in
from buddyline.stage.wearer import PLATFORM
from buddyline.store.registry import now_us
from buddyline.tables.rows import format_time
from buddyline.v1.risk_pb2 import Alerts, Status

from .contacts import load_contacts
from .dispatch import Dispatcher
from .reader import read_forever
from .watchdog import Watchdog
from .webhooks import Courier, Notice

MONITORING_DOWN = Gauge("buddyline_monitoring_down", "1 while the risk service is silent.")
log = structlog.get_logger()


def main(settings: Settings) -> None:
    """Serve until SIGTERM."""
    contacts = load_contacts(settings.contacts)
    if not contacts.contacts:
        log.warning("no contacts, so alerts are only logged; set BUDDYLINE_CONTACTS")
    couriers = {name: Courier(name, contact) for name, contact in contacts.contacts.items()}
    heart = Courier("heartbeat", contacts.heartbeat) if contacts.heartbeat else None
    dispatcher = Dispatcher(contacts, lambda name, notice: couriers[name].send(notice))
    watchdog, batches = Watchdog(now_us()), Queue[list[Any]](maxsize=100)
    threading.Thread(target=read_forever, args=(settings, batches), daemon=True).start()
    beat_at = 0.0
    while not HEALTH.stopping.is_set():
        with suppress(Empty):
            for record in batches.get(timeout=0.25):
                _take(record, dispatcher, watchdog)
        if change := watchdog.check(now_us()):
            dispatcher.see(PLATFORM, change)
            MONITORING_DOWN.set(watchdog.is_down)
        if heart and contacts.heartbeat and time.monotonic() >= beat_at:
            beat_at = time.monotonic() + contacts.heartbeat.every_s
            heart.send(_heartbeat(monitoring_down=watchdog.is_down))
        HEALTH.beat()
    for courier in filter(None, (heart, *couriers.values())):
        courier.close()


def _take(record: Any, dispatcher: Dispatcher, watchdog: Watchdog) -> None:
    wearer_id = (record.key or b"").decode(errors="replace")
    try:
        if stream_in(record.topic) == "alerts":
            message = Alerts.FromString(record.value or b"")
            alerts = [] if message.header.backfill else list(message.results)
        else:
            status = Status.FromString(record.value) if record.value else None
            watchdog.hear(record.partition, wearer_id, status, now_us())
            alerts = list(status.open_alerts.values()) if status else []
        for alert in alerts:
            dispatcher.see(wearer_id, alert)
    except (DecodeError, ValueError, OverflowError) as error:
        log.error("a message cannot be read", topic=record.topic, cause=repr(error))


def _heartbeat(*, monitoring_down: bool) -> Notice:
    time_us = now_us()
    body = {
        "type": "heartbeat",
        "timestamp": format_time(time_us),
        "data": {"monitoring_down": monitoring_down},
    }
    return Notice(f"heartbeat-{time_us}", "heartbeat", body)
