"""Creates the Kafka topics, and finds a wearer's partition."""

from dataclasses import dataclass
from functools import lru_cache

import structlog
from kafka import KafkaAdminClient
from kafka.errors import KafkaError
from kafka.partitioner import murmur2

from buddyline.errors import BuddylineError
from buddyline.health import HEALTH
from buddyline.settings import Settings
from buddyline.stage.streams import STREAMS, topic
from buddyline.store.connections import kafka_options

DEAD_LETTER_RETENTION_HOURS = 14 * 24


@dataclass(frozen=True)
class Topics:
    """The topics as the cluster has them."""

    partitions: int
    ids: dict[str, str]
    """A topic that was deleted and made again has a new id, and its old offsets mean nothing."""


def all_topics() -> list[str]:
    """The topics of every stream, in both lanes."""
    return sorted({topic(stream, backfill=lane) for stream in STREAMS for lane in (False, True)})


@lru_cache(maxsize=1 << 17)
def partition_of(wearer_id: str, partitions: int) -> int:
    """The partition that Kafka's default partitioner gives a wearer."""
    return int(murmur2(wearer_id.encode()) & 0x7FFFFFFF) % partitions


def ensure_topics(settings: Settings) -> Topics:
    """Create the topics that are missing. Raises `KafkaError` if the cluster does not answer."""
    admin = KafkaAdminClient(
        **kafka_options(settings), request_timeout_ms=15_000, bootstrap_timeout_ms=3000
    )
    try:
        wanted = all_topics()
        found = {t["name"]: t for t in admin.describe_topics() if t["name"] in wanted}
        counts = {len(description["partitions"]) for description in found.values()}
        if len(counts) > 1:
            raise BuddylineError(
                f"The buddyline.* topics have different partition counts {sorted(counts)}, so a "
                "wearer's streams would not meet. Give them all the same count."
            )
        partitions = counts.pop() if counts else settings.partitions
        if missing := [name for name in wanted if name not in found]:
            new = {name: _describe(name, partitions, settings) for name in missing}
            admin.create_topics(new, raise_errors=False)  # Another process may be quicker.
            found = {t["name"]: t for t in admin.describe_topics() if t["name"] in wanted}
        if missing := [name for name in wanted if name not in found]:
            raise KafkaError(f"the topic {missing[0]} does not exist and could not be created")
        return Topics(partitions, {name: str(found[name]["topic_id"]) for name in wanted})
    finally:
        admin.close()


def wait_for_topics(settings: Settings) -> Topics:
    """`ensure_topics`, tried until Kafka answers. Exits if the process is told to stop."""
    while True:
        try:
            return ensure_topics(settings)
        except (KafkaError, OSError) as error:
            structlog.get_logger().warning("waiting for Kafka", cause=str(error))
            HEALTH.beat()
            if HEALTH.stopping.wait(1):
                raise SystemExit from None


def _describe(name: str, partitions: int, settings: Settings) -> dict[str, object]:
    hours = (
        DEAD_LETTER_RETENTION_HOURS if name == topic("dead-letters") else settings.retention_hours
    )
    configs = {
        "message.timestamp.type": "LogAppendTime",
        "retention.ms": str(round(hours * 3_600_000)),
        "segment.ms": "3600000",
    }
    if name == topic("status"):
        configs |= {"cleanup.policy": "compact", "segment.ms": "300000"}
        configs["max.compaction.lag.ms"] = "3600000"  # An erased wearer is gone by then.
    return {
        "num_partitions": partitions,
        "replication_factor": settings.replication,
        "configs": configs,
    }
