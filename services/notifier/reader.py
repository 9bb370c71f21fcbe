"""Reads alerts and statuses on a thread of its own, so that a dead Kafka stops no timer."""

from queue import Queue
from typing import Any

import structlog
from kafka import TopicPartition

from buddyline.client.subscribe import open_consumer
from buddyline.health import HEALTH
from buddyline.settings import Settings
from buddyline.stage.streams import topic
from buddyline.store.topics import wait_for_topics


def read_forever(settings: Settings, into: Queue[list[Any]]) -> None:
    """First each wearer's last status, which holds what is open, and then all that is new."""
    while not HEALTH.stopping.is_set():
        try:
            _read(settings, into)
        except Exception as error:  # noqa: BLE001 - whatever it was, alerts must flow again
            structlog.get_logger().warning("Kafka failed; trying again", cause=repr(error))
            HEALTH.ready = False
            HEALTH.stopping.wait(1)


def _read(settings: Settings, into: Queue[list[Any]]) -> None:
    numbers = range(wait_for_topics(settings).partitions)
    alerts, statuses = (
        [TopicPartition(topic(s), n) for n in numbers] for s in ("alerts", "status")
    )
    gather_ms = settings.batch_ms // 2
    consumer = open_consumer(settings, fetch_min_bytes=1 << 16, fetch_max_wait_ms=gather_ms)
    try:
        consumer.assign(alerts + statuses)
        for partition, offset in consumer.end_offsets(alerts).items():
            consumer.seek(partition, offset)
        consumer.pause(*alerts)
        consumer.seek_to_beginning(*statuses)
        ends = consumer.end_offsets(statuses)
        latest: dict[bytes, Any] = {}
        while any(consumer.position(partition) < end for partition, end in ends.items()):
            for records in consumer.poll(timeout_ms=200).values():
                latest |= {record.key: record for record in records}
        into.put(list(latest.values()))
        consumer.resume(*alerts)
        HEALTH.ready = True
        while not HEALTH.stopping.is_set():
            for records in consumer.poll(timeout_ms=500).values():
                into.put(records)
    finally:
        consumer.close(timeout_ms=1000)
