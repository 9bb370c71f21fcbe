"""Keeps trying to get notices to one address."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple, Protocol

from prometheus_client import Counter

from buddyline.logs import log

from .claims import RENEW_EVERY_S, Claims

LONGEST_WAIT_S = 30.0
GIVE_UP_AFTER_S = 24 * 3600.0
MOST_WAITING = 5000
LOOK_AGAIN_S = 0.5
"""How soon a notice that another notifier is sending is looked at again."""
STORM_MESSAGES = 3
STORM_S = 60.0
"""A person who has had this many lesser messages in this time gets the next ones as a summary."""
GATHER_S = 10.0
"""How long a storm is left to blow before its first summary."""
_SUMMARY = "summary"
"""Claimed while a summary's notices are, so that two notifiers do not each get half of them."""

ATTEMPTS = Counter("buddyline_webhooks", "Attempts to reach a contact.", ["contact", "outcome"])


@dataclass(frozen=True)
class Notice:
    """What to tell a contact. A newer notice on the same subject replaces one that still waits."""

    id: str
    subject: str
    body: Any
    """Whatever the channel sends."""
    is_urgent: bool = False
    number: int = 1
    """Its place among the notices on its subject."""
    may_wait: bool = False
    """In a storm it is held for a summary."""
    about: Any = None
    """For whoever gets the report."""


class Result(NamedTuple):
    cause: str = ""
    """Why it failed, in words that quote no address. Empty if it arrived."""
    retry_after_s: float = 0.0


class CallReport(NamedTuple):
    notice: Notice
    cause: str
    in_summary: bool = False
    is_own: bool = True
    """False if another notifier delivered it."""


class ChannelRules(Protocol):
    sums_up: bool
    """It is read by a person, and makes one message of several notices."""
    most_urgent_at_once: int

    def send(self, notices: Sequence[Notice]) -> Result: ...


@dataclass
class _Waiting:
    notice: Notice
    since_s: float
    due_s: float
    failures: int = 0
    cause: str = ""


class Courier:
    """It has a thread for urgent notices and one for the rest, so nothing slow delays an emergency.

    `report` is called from them when a notice arrives, and when it fails for a new cause.
    """

    def __init__(
        self,
        name: str,
        channel: ChannelRules,
        report: Callable[[CallReport], object] = lambda _: None,
        claims: Claims | None = None,
        first_wait_s: float = 1.0,
    ) -> None:
        self._name = name
        self._channel = channel
        self._report = report
        self._claims = claims
        self._first_wait_s = first_wait_s
        self._waiting: dict[str, _Waiting] = {}
        self._sending: set[str] = set()
        self._lesser_sent_s = deque([-inf] * STORM_MESSAGES, STORM_MESSAGES)
        self._summed_up_s = -inf
        self._rest_until_s = -inf
        self._rest_cause = ""
        self._changed = threading.Condition()
        self._closed = False
        for is_urgent in (True, False):
            threading.Thread(target=self._work, args=(is_urgent,), daemon=True).start()

    def send(self, notice: Notice) -> None:
        """Return at once. The notice is tried until the channel takes it."""
        with self._changed:
            now_s = time.monotonic()
            waiting = self._waiting[notice.subject] = _Waiting(notice, now_s, now_s)
            if len(self._waiting) > MOST_WAITING:
                least = min(self._waiting.values(), key=lambda w: (w.notice.is_urgent, w.since_s))
                self._drop(least)
            self._rest(waiting, now_s)
            self._changed.notify_all()

    def withdraw(self, subject: str) -> None:
        """What still waits on this subject is no longer true."""
        with self._changed:
            self._waiting.pop(subject, None)

    def close(self) -> None:
        """Stop. The next notifier finds in the statuses what still sounds and was not sent."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _work(self, is_urgent: bool) -> None:
        while batch := self._next(is_urgent):
            mine, elsewhere = self._claim(batch)
            result = self._attempt([waiting.notice for waiting in mine]) if mine else Result()
            with self._changed:
                now_s = time.monotonic()
                self._sending -= {waiting.notice.subject for waiting in batch}
                for waiting in batch:
                    waiting.due_s = now_s + LOOK_AGAIN_S
                for waiting in elsewhere:
                    self._settle(waiting, CallReport(waiting.notice, "", is_own=False), now_s)
                for waiting in mine:
                    self._settle(
                        waiting, CallReport(waiting.notice, result.cause, len(mine) > 1), now_s
                    )
                arrived = elsewhere if result.cause else mine + elsewhere
                self._count_lesser(sum(waiting.notice.may_wait for waiting in arrived), now_s)
                if result.retry_after_s:
                    self._rest_until_s = now_s + result.retry_after_s
                    self._rest_cause = result.cause
                    for waiting in self._waiting.values():
                        self._rest(waiting, now_s)
                self._changed.notify_all()

    def _next(self, is_urgent: bool) -> list[_Waiting]:
        with self._changed:
            while not self._closed:
                now_s = time.monotonic()
                own = [
                    waiting
                    for subject, waiting in self._waiting.items()
                    if waiting.notice.is_urgent == is_urgent and subject not in self._sending
                ]
                held_until_s = self._held_until_s(own)
                times_s = [max(w.due_s, held_until_s if w.notice.may_wait else 0) for w in own]
                if due := [w for w, at_s in zip(own, times_s, strict=True) if at_s <= now_s]:
                    batch = self._batch(due, is_urgent, is_storm=held_until_s > -inf)
                    self._sending |= {waiting.notice.subject for waiting in batch}
                    return batch
                self._changed.wait(min(times_s) - now_s if own else None)
            return []

    def _held_until_s(self, own: list[_Waiting]) -> float:
        """When what may wait can go, if there is a storm."""
        since_s = [waiting.since_s for waiting in own if waiting.notice.may_wait]
        is_calm = min(since_s, default=inf) - self._lesser_sent_s[0] > STORM_S
        if is_calm and len(since_s) <= STORM_MESSAGES:
            return -inf
        return max(min(since_s) + GATHER_S, self._summed_up_s + STORM_S)

    def _batch(self, due: list[_Waiting], is_urgent: bool, *, is_storm: bool) -> list[_Waiting]:
        due.sort(key=lambda waiting: (waiting.notice.may_wait, waiting.due_s))
        if not (self._channel.sums_up and (is_storm or len(due) > STORM_MESSAGES)):
            return due[:1]
        return due[: self._channel.most_urgent_at_once] if is_urgent else due

    def _count_lesser(self, count: int, now_s: float) -> None:
        self._lesser_sent_s.extend([now_s] * count)
        if count > 1:
            self._summed_up_s = now_s

    def _claim(self, batch: list[_Waiting]) -> tuple[list[_Waiting], list[_Waiting]]:
        """Those that are this notifier's to send, and those that another has delivered."""
        if self._claims is None:
            return batch, []
        found: dict[str, list[_Waiting]] = {"mine": [], "delivered": [], "taken": []}
        is_summary = len(batch) > 1 and all(waiting.notice.may_wait for waiting in batch)
        if is_summary and self._claims.claim(_SUMMARY, 1) != "mine":
            return [], []
        for waiting in batch:
            found[self._claims.claim(waiting.notice.subject, waiting.notice.number)].append(waiting)
        if is_summary:
            self._claims.release(_SUMMARY, 1, delivered=False)
        return found["mine"], found["delivered"]

    def _attempt(self, notices: list[Notice]) -> Result:
        with self._renewing(notices):
            try:
                result = self._channel.send(notices)
            except Exception as error:  # noqa: BLE001 - its text may quote the address
                result = Result(type(error).__name__)
        ATTEMPTS.labels(self._name, "failed" if result.cause else "delivered").inc()
        if result.cause:
            log.warning("a call failed", contact=self._name, cause=result.cause)
        if self._claims:
            for notice in notices:
                self._claims.release(notice.subject, notice.number, delivered=not result.cause)
        return result

    @contextmanager
    def _renewing(self, notices: list[Notice]) -> Iterator[None]:
        """A claim is short, so that a dead notifier's soon ends. A slow channel outlasts it."""
        done = threading.Event()

        def renew() -> None:
            while self._claims and not done.wait(RENEW_EVERY_S):
                for notice in notices:
                    self._claims.claim(notice.subject, notice.number)

        renewer = threading.Thread(target=renew, daemon=True)
        renewer.start()
        yield
        done.set()
        renewer.join()

    def _settle(self, waiting: _Waiting, report: CallReport, now_s: float) -> None:
        if not report.cause or report.cause != waiting.cause:
            self._report(report)
        waiting.cause = report.cause
        if self._waiting.get(waiting.notice.subject) is not waiting:
            return
        if not report.cause:
            del self._waiting[waiting.notice.subject]
        elif now_s - waiting.since_s > GIVE_UP_AFTER_S:
            self._drop(waiting)
        else:
            wait_s = min(self._first_wait_s * 2 ** min(waiting.failures, 20), LONGEST_WAIT_S)
            waiting.failures = waiting.failures + 1
            waiting.due_s = now_s + wait_s

    def _rest(self, waiting: _Waiting, now_s: float) -> None:
        """Honour Retry-After, but for an emergency's first try. What it holds up has failed."""
        if now_s < self._rest_until_s and (waiting.failures or not waiting.notice.is_urgent):
            waiting.due_s = max(waiting.due_s, self._rest_until_s)
            if not waiting.cause:
                waiting.cause = self._rest_cause
                self._report(CallReport(waiting.notice, waiting.cause))

    def _drop(self, waiting: _Waiting) -> None:
        del self._waiting[waiting.notice.subject]
        ATTEMPTS.labels(self._name, "dropped").inc()
        log.error("a call was given up", contact=self._name, id=waiting.notice.id)
