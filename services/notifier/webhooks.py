"""Signed webhooks, in the Standard Webhooks format."""

import json
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

import httpx
from standardwebhooks import Webhook

from buddyline.tables.rows import format_time

from .courier import Notice, Result

TIMEOUT_S = 15.0
"""The least that Standard Webhooks advises."""
CONNECT_S = 5.0
LONGEST_RETRY_AFTER_S = 3600.0


def event(kind: str, time_us: int, data: dict[str, Any]) -> dict[str, Any]:
    """A webhook's body."""
    return {"type": kind, "timestamp": format_time(time_us), "data": data}


class WebhookChannel:
    """A program wants every change on its own. Even after a 410 it is never given up for good."""

    sums_up = False
    most_urgent_at_once = 1

    def __init__(self, url: str, secret: str) -> None:
        self._url = url
        self._signer = Webhook(secret)
        self._client = httpx.Client(timeout=httpx.Timeout(TIMEOUT_S, connect=CONNECT_S))

    def send(self, notices: Sequence[Notice]) -> Result:
        (notice,) = notices
        body = json.dumps(notice.body)
        now = datetime.now(UTC)
        headers = {
            "content-type": "application/json",
            "webhook-id": notice.id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": self._signer.sign(notice.id, now, body),
        }
        try:
            with self._client.stream("POST", self._url, content=body, headers=headers) as answer:
                return Result() if answer.is_success else _refusal(answer)
        except httpx.TimeoutException:
            return Result("no answer in time")
        except httpx.TransportError:
            return Result("no connection")


def _refusal(answer: httpx.Response) -> Result:
    gone = ", the endpoint says that it is gone" if answer.status_code == httpx.codes.GONE else ""
    text = answer.headers.get("retry-after", "").strip()
    try:
        wait_s = int(text) if text.isdigit() else _seconds_until(text)
    except (ValueError, OverflowError):
        wait_s = 0
    return Result(f"status {answer.status_code}{gone}", min(max(wait_s, 0), LONGEST_RETRY_AFTER_S))


def _seconds_until(http_date: str) -> float:
    moment = parsedate_to_datetime(http_date)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time()
