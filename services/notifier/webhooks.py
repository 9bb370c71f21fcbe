"""Delivers signed webhooks, in the Standard Webhooks format, to one endpoint."""

import json
import threading
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import httpx
import structlog
from prometheus_client import Counter
from standardwebhooks import Webhook

from .claims import Claims
from .contacts import Endpoint

TIMEOUT_S = 5.0
LONGEST_WAIT_S = 30.0
GIVE_UP_AFTER_S = 24 * 3600.0
MOST_WAITING = 5000
LOOK_AGAIN_S = 0.5
"""How soon a notice that another notifier is sending is looked at again."""

ATTEMPTS = Counter("buddyline_webhooks", "Attempts to deliver a webhook.", ["contact", "outcome"])
log = structlog.get_logger()


@dataclass(frozen=True)
class Notice:
    """What to tell a contact. A newer notice on the same subject replaces one that still waits."""

    id: str
    subject: str
    body: dict[str, Any]
    is_urgent: bool = False
    number: int = 1
    """Its place among the notices on its subject."""


@dataclass
class _Waiting:
    notice: Notice
    since_s: float
    due_s: float
    failures: int = 0


class Courier:
    """Each endpoint has a thread of its own, so that a dead one delays no other."""

    def __init__(
        self, name: str, endpoint: Endpoint, first_wait_s: float = 1.0, claims: Claims | None = None
    ) -> None:
        self._claims = claims
        self._name, self._url, self._signer = name, endpoint.url, Webhook(endpoint.secret)
        self._first_wait_s = first_wait_s
        self._client = httpx.Client(timeout=TIMEOUT_S)
        self._waiting: dict[str, _Waiting] = {}
        self._changed = threading.Condition()
        self._closed = False
        threading.Thread(target=self._work, name=f"webhook {name}", daemon=True).start()

    def send(self, notice: Notice) -> None:
        """Return at once. The notice is tried until the endpoint answers with a 2xx status."""
        with self._changed:
            now_s = time.monotonic()
            self._waiting[notice.subject] = _Waiting(notice, now_s, now_s)
            if len(self._waiting) > MOST_WAITING:
                least = min(self._waiting.values(), key=lambda w: (w.notice.is_urgent, w.since_s))
                self._drop(least)
            self._changed.notify()

    def close(self) -> None:
        """Stop. The next notifier finds in the statuses what still sounds and was not sent."""
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _work(self) -> None:
        with self._client:
            while waiting := self._next():
                notice = waiting.notice
                claim = (
                    self._claims.claim(notice.subject, notice.number) if self._claims else "mine"
                )
                if claim == "taken":
                    waiting.due_s = time.monotonic() + LOOK_AGAIN_S
                    continue
                delivered = claim == "delivered" or self._attempt(notice)
                with self._changed:
                    self._settle(waiting, delivered=delivered)

    def _attempt(self, notice: Notice) -> bool:
        cause = self._post(notice)
        ATTEMPTS.labels(self._name, "failed" if cause else "delivered").inc()
        if cause:
            log.warning("a webhook failed", contact=self._name, cause=cause)
        if self._claims:
            self._claims.release(notice.subject, notice.number, delivered=not cause)
        return not cause

    def _next(self) -> _Waiting | None:
        with self._changed:
            while not self._closed:
                now_s, waiting = time.monotonic(), self._waiting.values()
                if due := [w for w in waiting if w.due_s <= now_s]:
                    return min(due, key=lambda w: (not w.notice.is_urgent, w.due_s))
                self._changed.wait(min((w.due_s - now_s for w in waiting), default=None))
            return None

    def _settle(self, waiting: _Waiting, *, delivered: bool) -> None:
        if self._waiting.get(waiting.notice.subject) is not waiting:
            return
        if delivered:
            del self._waiting[waiting.notice.subject]
        elif time.monotonic() - waiting.since_s > GIVE_UP_AFTER_S:
            self._drop(waiting)
        else:
            wait_s = min(self._first_wait_s * 2 ** min(waiting.failures, 20), LONGEST_WAIT_S)
            waiting.failures, waiting.due_s = waiting.failures + 1, time.monotonic() + wait_s

    def _drop(self, waiting: _Waiting) -> None:
        del self._waiting[waiting.notice.subject]
        ATTEMPTS.labels(self._name, "dropped").inc()
        log.error("a webhook was given up", contact=self._name, id=waiting.notice.id)

    def _post(self, notice: Notice) -> str:
        """Why it failed, or nothing. The address may hold a key, so no cause quotes it."""
        body, now = json.dumps(notice.body), datetime.now(UTC)
        headers = {
            "content-type": "application/json",
            "webhook-id": notice.id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": self._signer.sign(notice.id, now, body),
        }
        try:
            with self._client.stream("POST", self._url, content=body, headers=headers) as answer:
                return "" if answer.is_success else f"status {answer.status_code}"
        except Exception as error:  # noqa: BLE001 - this thread must outlive any endpoint
            return type(error).__name__
