"""For a machine that works beside a person: whether it may go on, answered without waiting."""

import threading
import time
from math import inf
from typing import Any, Self

from buddyline.client.subscribe import subscribe
from buddyline.errors import BuddylineError
from buddyline.settings import Settings
from buddyline.v1.risk_pb2 import Status
from buddyline.wall_clock import now_us

STALE_S = 10
"""A watch has a status every 3 s, so this is three that did not come."""
_RETRY_S = 5


def reason_to_stop(status: Status | None, at_us: int | None = None) -> str:
    """Why a machine must stop, or nothing if its person is known to be well.

    `at_us` is the present, by default the wall clock's. An emergency counts until it has been
    acknowledged and is over.
    """
    at_us = now_us() if at_us is None else at_us
    if status is None or at_us - status.updated_us > STALE_S * 1_000_000:
        return "no fresh status"
    alerts = status.open_alerts.values()
    if urgent := sorted(alert.condition for alert in alerts if alert.priority == "high"):
        return ", ".join(urgent)
    if status.level not in ("normal", "elevated"):
        cause = f" ({status.reason})" if status.reason else ""
        return f"the level is {status.level or 'unknown'}{cause}"
    return ""


class Newest:
    """A wearer's newest message on a stream. A thread reads, so a dead broker stalls no caller."""

    def __init__(self, stream: str, wearer_id: str, settings: Settings | None = None) -> None:
        self.fault = ""
        """Why the stream cannot be read, if that is known. Reading is tried again and again."""
        self._heard: tuple[Any, float] = (None, -inf)
        self._closed = threading.Event()
        threading.Thread(target=self._read, args=(stream, wearer_id, settings), daemon=True).start()

    def get(self, within_s: float = STALE_S) -> Any:
        """The message, or `None` if none has come for that long."""
        message, heard_at = self._heard
        return message if time.monotonic() - heard_at <= within_s else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()

    def _read(self, stream: str, wearer_id: str, settings: Settings | None) -> None:
        while not self._closed.is_set():
            try:
                # After a silence it connects anew, as a restarted stack may have another address.
                for message in subscribe(
                    stream, wearer_id=wearer_id, idle_exit_s=3 * STALE_S, settings=settings
                ):
                    self._heard = message, time.monotonic()
                    self.fault = ""
                    if self._closed.is_set():
                        return
            except BuddylineError as error:
                self.fault = str(error)
                self._closed.wait(_RETRY_S)
