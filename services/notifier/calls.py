"""The record of each call, on the `calls` stream. No page waits for it."""

import threading
import uuid
from collections import deque
from contextlib import suppress

from buddyline.kafka.admin import publish
from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.stage.streams import topic
from buddyline.v1.calls_pb2 import Calls
from buddyline.v1.header_pb2 import Header
from buddyline.wall_clock import now_us

from .dispatch import Telling

MOST_WAITING = 20_000
GATHER_S = 1.0
LAST_TRY_S = 3.0


def describe_call(telling: Telling, channel: str, cause: str) -> Calls:
    """A try that has just ended. It arrived unless there is a `cause`."""
    source = telling.header
    alert = telling.alert
    time_us = now_us()
    own_id = uuid.uuid4().hex
    header = Header(id=own_id, wearer_id=source.wearer_id, time_us=time_us, watch=source.watch)
    message = Calls(header=header)
    message.results.add(
        time_s=(time_us - source.watch.start_us) / 1e6,
        id=own_id,
        alert_id=alert.alert_id,
        condition=alert.condition,
        change_id=alert.id,
        state=alert.state,
        contact=telling.contact,
        channel=channel,
        purpose="update" if telling.purpose == "withdrawal" else telling.purpose,
        delivered=not cause,
        cause=cause,
        called_us=time_us,
    )
    return message


class CallLog:
    """While Kafka is away, the newest calls wait in memory."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._waiting = deque[Calls](maxlen=MOST_WAITING)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def add(self, call: Calls) -> None:
        self._waiting.append(call)

    def close(self) -> None:
        self._closed.set()
        self._thread.join(LAST_TRY_S)

    def _work(self) -> None:
        batch: list[Calls] = []
        is_last = False
        while not is_last:
            is_last = self._closed.wait(GATHER_S)
            with suppress(IndexError):
                while len(batch) < MOST_WAITING:
                    batch.append(self._waiting.popleft())
            if batch and self._publish(batch):
                batch = []

    def _publish(self, batch: list[Calls]) -> bool:
        messages = [(topic("calls"), m.header.wearer_id, m.SerializeToString()) for m in batch]
        try:
            publish(self._settings, messages)
        except Exception as error:  # noqa: BLE001 - whatever it was, they are tried again
            log.warning("calls are not recorded yet", cause=repr(error))
            return False
        return True
