"""An operator's actions: watches, which the registry keeps, and the other commands."""

import time
import uuid
from math import inf
from typing import Any, Self

from kafka import KafkaProducer
from msgspec.structs import replace

from buddyline.client.subscribe import kafka_reachable
from buddyline.client.watched import catch_up, last_statuses, record_from
from buddyline.dives import PLAN
from buddyline.errors import BuddylineError
from buddyline.kafka.options import kafka_options
from buddyline.kafka.topics import partition_of
from buddyline.risk_limits import check_limits
from buddyline.settings import Settings, load_settings
from buddyline.stage.streams import topic
from buddyline.stage.wearer import PLATFORM, describe_wearer
from buddyline.store.conflicts import Conflict
from buddyline.store.records import WatchRecord, WearerRecord
from buddyline.store.registry import Registry
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.risk_pb2 import Status
from buddyline.wall_clock import now_us

TIMEOUT_MS = 10_000
MAX_PLACE_LENGTH = 80
"""It travels with every message of its watch, and must fit in an SMS."""
REPEAT_US = 300_000_000
"""The same start, asked for later than this, is meant as a new watch."""
STATUS_BACK_S = 15.0
"""A running watch has several statuses in this time."""
STATUS_KEPT_S = 2.0
"""A partition's statuses are read once for a whole team."""


class Operator:
    """Sends commands in the name of `by`. Each method returns once Kafka has the command.

    A command that timed out may still arrive. With the `seen_` arguments, which say what the caller
    knew, a change of a watch is safe to repeat, and raises `Conflict` rather than touch a watch
    that somebody else has started meanwhile.
    """

    def __init__(self, by: str, settings: Settings | None = None) -> None:
        self.by = by
        self._settings = settings or load_settings()
        self.registry = Registry(self._settings)
        self._statuses: dict[int, tuple[float, dict[str, Status | None]]] = {}
        with kafka_reachable(self._settings):
            self._producer = KafkaProducer(
                **kafka_options(self._settings),
                enable_idempotence=False,
                bootstrap_timeout_ms=5000,
                max_block_ms=TIMEOUT_MS,
                request_timeout_ms=TIMEOUT_MS // 2,
                delivery_timeout_ms=TIMEOUT_MS,
                reconnect_backoff_max_ms=1000,
                allow_auto_create_topics=False,
            )

    def start_watch(
        self,
        wearer_id: str,
        *,
        profile: str = "",
        due_in_s: float | None = None,
        place: str = "",
        buddy_id: str = "",
        planned_depth_m: float | None = None,
        planned_dive_s: float | None = None,
        seen_watch_id: str | None = None,
        **fields: Any,
    ) -> WatchRecord:
        """Start a watch now, which ends the open one. `profile` holds for this watch alone.

        So does the plan of a dive. With `buddy_id`, the buddy starts a watch on the same terms.
        """
        if profile:
            describe_wearer(profile)
        start_us = now_us()
        watch = WatchRecord(f"{wearer_id}-{start_us}", start_us, profile, commanded=True)
        watch.place = _checked_place(place)
        watch.due_us = 0 if due_in_s is None else start_us + _duration_us(due_in_s)
        plan = zip(PLAN, (planned_depth_m, planned_dive_s), strict=True)
        watch.limits = {name: value for name, value in plan if value is not None}
        check_limits(watch.limits)
        if not buddy_id:
            return self._begin(wearer_id, watch, seen_watch_id, fields)
        buddy = self.registry.wearer(buddy_id)
        _check_pairing(wearer_id, buddy)
        started = self._begin(wearer_id, replace(watch, buddy_id=buddy_id), seen_watch_id, fields)
        theirs = replace(started, id=f"{buddy_id}-{started.start_us}", buddy_id=wearer_id)
        self._begin(buddy_id, theirs, None, fields)  # A repeat has the same id, and adds no watch.
        return started

    def extend_watch(
        self,
        wearer_id: str,
        by_s: float,
        *,
        seen_watch_id: str | None = None,
        seen_due_us: int | None = None,
        **fields: Any,
    ) -> WatchRecord:
        """Move the time due back later. If it has passed or was never set, count from now."""
        self.registry.wearer(wearer_id)  # The new time could not be kept for anybody else.
        wearer = self.as_watched(wearer_id)
        watch = _open_watch(wearer, seen_watch_id)
        from_us = watch.due_us if seen_due_us is None else min(watch.due_us, seen_due_us)
        watch.due_us = max(watch.due_us, max(from_us, now_us()) + _duration_us(by_s))
        # The command goes first: if it fails, the next try counts from the same time.
        self._send(wearer, Command.ACTION_EXTEND_WATCH, fields)

        def extend(record: WearerRecord) -> None:
            running = _open_watch(record, watch.id)
            running.due_us = max(running.due_us, watch.due_us)

        return self.registry.update_wearer(wearer_id, extend).watches[-1]

    def end_watch(
        self, wearer_id: str, *, seen_watch_id: str | None = None, **fields: Any
    ) -> WatchRecord:
        """End the open watch. Silence after that is no alarm."""
        wearer = self.as_watched(wearer_id)
        if not wearer.open_watch and wearer.watches and wearer.watches[-1].id == seen_watch_id:
            self._send(wearer, Command.ACTION_END_WATCH, fields)
            return wearer.watches[-1]
        watch = _open_watch(wearer, seen_watch_id)
        # The command goes first: if Kafka is down, the watch stays open and can be ended again.
        self._send(wearer, Command.ACTION_END_WATCH, fields)

        ended_us = now_us()

        def end(record: WearerRecord) -> None:
            if record.open_watch and record.open_watch.id == watch.id:
                record.open_watch.ended_us = ended_us

        if self.registry.find_wearer(wearer_id):
            self.registry.update_wearer(wearer_id, end)
        watch.ended_us = ended_us
        return watch

    def as_watched(self, wearer_id: str) -> WearerRecord:
        """A wearer with the watch that the risk service is running, if the registry has lost it."""
        status = self._running_status(wearer_id)
        if status and self.registry.find_wearer(wearer_id) is None:
            return record_from(status)
        wearer = self.registry.wearer(wearer_id)
        if status and catch_up(wearer, status):
            return self.registry.update_wearer(wearer_id, lambda record: catch_up(record, status))
        return wearer

    def send(
        self, wearer: str | WearerRecord, action: Command.Action.ValueType, **fields: Any
    ) -> Command:
        """Send any other command. `fields` are those of `Command`, and may override `by`.

        Given a record in place of an id, it works while the registry is down.
        """
        if wearer == PLATFORM:
            wearer = WearerRecord(PLATFORM)
        elif isinstance(wearer, str):
            tombstone = (
                self.registry.find_wearer(wearer) if action == Command.ACTION_ERASE else None
            )
            wearer = tombstone or self.registry.wearer(wearer)
        return self._send(wearer, action, fields)

    def close(self) -> None:
        self._producer.close(timeout=2)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _begin(
        self, wearer_id: str, watch: WatchRecord, seen_id: str | None, fields: dict[str, Any]
    ) -> WatchRecord:
        def begin(wearer: WearerRecord) -> None:
            wearer.check_in_crew()
            running = wearer.open_watch
            if running is None or seen_id in (None, running.id):
                wearer.begin(watch)
            elif not _is_repeat(watch, running):
                raise Conflict(f"{wearer.name or wearer.id} is on watch already.")

        # The registry goes first: the risk service would ignore the frames of an earlier watch.
        wearer = self.registry.update_wearer(wearer_id, begin)
        self._send(wearer, Command.ACTION_START_WATCH, fields)
        return wearer.watches[-1]

    def _running_status(self, wearer_id: str) -> Status | None:
        with kafka_reachable(self._settings):
            number = partition_of(wearer_id, len(self._producer.partitions_for(topic("status"))))
        read_at, statuses = self._statuses.get(number, (-inf, {}))
        if time.monotonic() - read_at > STATUS_KEPT_S:
            statuses = last_statuses(self._settings, number, STATUS_BACK_S)
            self._statuses[number] = time.monotonic(), statuses
        status = statuses.get(wearer_id)
        return status if status and status.presence not in ("ended", "platform") else None

    def _send(
        self, wearer: WearerRecord, action: Command.Action.ValueType, fields: dict[str, Any]
    ) -> Command:
        header = wearer.header(wearer.watches[-1] if wearer.watches else None)
        header.id = uuid.uuid4().hex
        header.time_us = header.received_us = now_us()
        fields = {"by": self.by, **fields}
        command = Command(header=header, action=action, **fields)
        with kafka_reachable(self._settings):
            value = command.SerializeToString()
            key = wearer.id.encode()
            self._producer.send(topic("commands"), value, key).get(TIMEOUT_MS / 1000 + 1)
        return command


def _open_watch(wearer: WearerRecord, seen_id: str | None) -> WatchRecord:
    if wearer.open_watch is None:
        raise BuddylineError(f"{wearer.id} is not on watch.")
    if seen_id not in (None, wearer.open_watch.id):
        raise Conflict(f"{wearer.name or wearer.id} has begun another watch. Look at it first.")
    return wearer.open_watch


def _is_repeat(asked: WatchRecord, running: WatchRecord) -> bool:
    """Whether an operator has just started a watch of the same profile, place, length and plan."""
    terms = {
        (own.profile, own.place, own.due_us and own.due_us - own.start_us)
        for own in (asked, running)
    }
    is_same = len(terms) == 1 and (asked.buddy_id, asked.limits) == (
        running.buddy_id,
        running.limits,
    )
    return running.commanded and is_same and asked.start_us - running.start_us < REPEAT_US


def _check_pairing(wearer_id: str, buddy: WearerRecord) -> None:
    buddy.check_in_crew()
    if buddy.id == wearer_id:
        raise BuddylineError("Nobody can be their own buddy.")
    if buddy.open_watch and buddy.open_watch.buddy_id not in ("", wearer_id):
        raise BuddylineError(
            f"{buddy.name or buddy.id} is on watch with another buddy. End that watch first."
        )


def _checked_place(place: str) -> str:
    place = " ".join(place.split())
    if len(place) > MAX_PLACE_LENGTH or not place.isprintable():
        raise BuddylineError(f"A place is up to {MAX_PLACE_LENGTH} printable characters.")
    return place


def _duration_us(duration_s: float) -> int:
    if not 0 < duration_s <= 366 * 86400:
        raise BuddylineError(f"{duration_s:g} s is not between now and a year from now.")
    return round(duration_s * 1e6)
