"""Runs the notifier. It keeps no alerts: the status topic holds every one that still sounds."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, Queue

from google.protobuf.message import DecodeError
from prometheus_client import Gauge

from buddyline.health import HEALTH
from buddyline.logs import log
from buddyline.paging.contacts import Heartbeat
from buddyline.settings import Settings
from buddyline.stage.wearer import PLATFORM
from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Alerts, Status
from buddyline.wall_clock import now_us

from .calls import CallLog
from .courier import Courier, Notice
from .directory import ContactDirectory
from .reader import News, read_forever
from .switchboard import Switchboard
from .watchdog import Watchdog
from .webhooks import WebhookChannel, event

MONITORING_DOWN = Gauge("buddyline_monitoring_down", "1 while the risk service is silent.")


def main(settings: Settings) -> None:
    """Serve until SIGTERM."""
    directory = ContactDirectory(settings)
    calls = CallLog(settings)
    directory.refresh()
    if not directory.contacts.contacts:
        log.warning("no contacts, so alerts are only logged; add some in the console")
    board = Switchboard(settings, directory, calls.add)
    heart = _HeartbeatSender()
    watchdog = Watchdog(now_us())
    batches = Queue[News](maxsize=100)
    threading.Thread(target=read_forever, args=(settings, batches), daemon=True).start()
    threading.Thread(target=directory.refresh_forever, daemon=True).start()
    while not HEALTH.stopping.is_set():
        with suppress(Empty):
            _take(batches.get(timeout=0.25), board, watchdog)
        if change := watchdog.check(now_us()):
            board.dispatcher.see(Header(wearer_id=PLATFORM), change, board.local_time())
            MONITORING_DOWN.set(watchdog.is_down)
        with _passing_over_bad("alerts"):
            board.work()
        heart.beat(directory.contacts.heartbeat, monitoring_down=watchdog.is_down)
        HEALTH.beat()
    board.close()
    calls.close()


def _take(news: News, board: Switchboard, watchdog: Watchdog) -> None:
    dispatcher = board.dispatcher
    local = board.local_time()
    for record in news.alerts:
        with _passing_over_bad("alerts"):
            message = Alerts.FromString(record.value or b"")
            message.header.wearer_id = (record.key or b"").decode(errors="replace")
            for alert in () if message.header.backfill else message.results:
                dispatcher.see(message.header, alert, local)
    for partition, wearer_id, data in news.statuses:
        status = Status.FromString(data or b"")
        watchdog.hear(partition, wearer_id, status if data else None, now_us())
        status.header.wearer_id = wearer_id
        for alert in status.open_alerts.values():
            with _passing_over_bad("status"):
                dispatcher.see(status.header, alert, local)
        dispatcher.note_open(wearer_id, status.open_alerts)


@contextmanager
def _passing_over_bad(stream: str) -> Iterator[None]:
    try:
        yield
    except (DecodeError, ValueError, OverflowError) as error:
        log.error("a message cannot be read", stream=stream, cause=repr(error))


class _HeartbeatSender:
    """Sends the heartbeat that the contacts file asks for at the time."""

    def __init__(self) -> None:
        self._wanted: Heartbeat | None = None
        self._courier: Courier | None = None
        self._due_s = 0.0

    def beat(self, wanted: Heartbeat | None, *, monitoring_down: bool) -> None:
        if wanted != self._wanted:
            if self._courier:
                self._courier.close()
            channel = WebhookChannel(wanted.url, wanted.secret) if wanted else None
            self._courier = Courier("heartbeat", channel) if channel else None
            self._wanted = wanted
            self._due_s = 0.0
        if wanted and self._courier and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + wanted.every_s
            time_us = now_us()
            body = event("heartbeat", time_us, {"monitoring_down": monitoring_down})
            self._courier.send(Notice(f"heartbeat-{time_us}", "heartbeat", body))
