"""Checks that an offset still means what it meant, and keeps the means to do so in commits.

A power cut takes the end off a log, and new records then take the same offsets. So each offset goes
with a stamp: the latest timestamp of the records before it. Whatever is later than that is unread,
at whichever offset it now lies. That needs no leader epoch, and also holds for a compacted topic.
"""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from aiokafka import TopicPartition, errors

from buddyline.kafka.internals.aiokafka_client import EARLIEST, LATEST, Brokers, committed_offsets
from buddyline.logs import log

BEYOND = 2**62
"""An offset that no log reaches, so that the stamp alone decides."""
DOUBT_MS = 600_000
"""If the clock went back in a power cut, time cannot tell where that was. This much is read again,
which is longer than a machine takes to start."""


class Place(NamedTuple):
    """Where a reader is in one partition."""

    offset: int | None
    """The next to read, or `None` for the oldest that Kafka has."""
    stamp_ms: int = 0
    """0 where it is not known. The offset is then taken on trust."""

    def as_commit(self) -> tuple[int | None, str]:
        """An offset and its metadata, as aiokafka commits them."""
        return self.offset, str(self.stamp_ms)


Places = dict[TopicPartition, Place]


async def committed(consumer: Any, partitions: list[TopicPartition]) -> Places:
    """The places of a consumer's group."""
    places = dict.fromkeys(partitions, Place(None))
    found = await committed_offsets(consumer, partitions)
    for tp, (offset, metadata) in found.items():
        if offset >= 0:
            places[tp] = Place(offset, int(metadata) if metadata and metadata.isdecimal() else 0)
    return places


async def check(brokers: Brokers, broker: int, places: Places) -> Places:
    """Each place as the log now is. One for which the broker has no answer is left out."""

    async def look_up(times_ms: Mapping[TopicPartition, int]) -> dict[TopicPartition, Place]:
        """The offset and timestamp of the first record from each time on, or else -1."""
        if not times_ms:
            return {}
        found = {}
        for tp, code, time_ms, offset in await brokers.locate(broker, times_ms):
            if code:
                report(brokers, tp, code)
            else:
                found[tp] = Place(offset, time_ms)
        return found

    unplaced = [tp for tp, place in places.items() if place.offset is None]
    oldest = await look_up(dict.fromkeys(unplaced, EARLIEST))
    checked = {tp: Place(place.offset) for tp, place in oldest.items()}
    placed = {tp: place for tp, place in places.items() if tp not in unplaced}
    checked |= {tp: place for tp, place in placed.items() if not place.stamp_ms}
    stamps_ms = {tp: place.stamp_ms for tp, place in placed.items() if place.stamp_ms}

    now_ms = round(time.time() * 1000)
    in_future = {tp: stamp_ms for tp, stamp_ms in stamps_ms.items() if stamp_ms > now_ms}
    stamped = await look_up(in_future)
    for tp, stamp_ms in in_future.items():
        if tp not in stamped:
            del stamps_ms[tp]
        elif stamped[tp].stamp_ms != stamp_ms:  # The record is gone, and the clock went back.
            stamps_ms[tp] = now_ms - DOUBT_MS

    # The ends come first, so that a record which arrives between the two answers is not skipped.
    ends = await look_up(dict.fromkeys(stamps_ms, LATEST))
    for tp, unread in (await look_up({tp: stamps_ms[tp] + 1 for tp in ends})).items():
        before = places[tp].offset or 0
        offset = min(before, (ends[tp] if unread.offset == -1 else unread).offset or 0)
        if offset < before < BEYOND:
            lost = {"topic": tp.topic, "partition": tp.partition, "records": before - offset}
            log.warning("Kafka has lost the end of a log; reading what is new", **lost)
        checked[tp] = Place(offset, stamps_ms[tp])
    return checked


def report(brokers: Brokers, tp: TopicPartition, code: int) -> None:
    """Log a broker's error, and look for the partition's leader again."""
    cause = errors.for_code(code).__name__
    log.warning("Kafka refused a fetch", topic=tp.topic, partition=tp.partition, cause=cause)
    brokers.seek_leaders()
