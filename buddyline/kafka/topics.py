"""Creates the Kafka topics, and finds a wearer's partition."""

import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.errors import KafkaError, NoError, TopicAlreadyExistsError, for_code
from kafka.partitioner import murmur2

from buddyline.errors import BuddylineError
from buddyline.health import HEALTH
from buddyline.kafka.admin import topic_configs
from buddyline.kafka.options import kafka_options
from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.stage.streams import all_streams, topic

DEAD_LETTER_RETENTION_HOURS = 14 * 24
IN_SYNC = "min.insync.replicas"
REFUSED_FOR_S = 20.0
"""A cluster that is starting may be short of brokers, or of its users' rights, for this long."""


class TopicRefused(BuddylineError, KafkaError):  # type: ignore[misc]
    """Kafka answers, and will not create a topic. A running service goes on asking."""

    __str__ = BuddylineError.__str__


@dataclass(frozen=True)
class Topics:
    """The topics as the cluster has them."""

    partitions: int
    ids: dict[str, str]
    """A topic that was deleted and made again has a new id, and its old offsets mean nothing."""


def all_topics() -> list[str]:
    """The topics of every stream, in both lanes."""
    return sorted({topic(name, backfill=lane) for name in all_streams() for lane in (False, True)})


@lru_cache(maxsize=1 << 17)
def partition_of(wearer_id: str, partitions: int) -> int:
    """The partition that Kafka's default partitioner gives a wearer."""
    return int(murmur2(wearer_id.encode()) & 0x7FFFFFFF) % partitions


def least_in_sync(replicas: int) -> int:
    """How many brokers must have a message before it is acknowledged.

    A majority, so that the loss of one neither loses it nor stops the rest. Two cannot give both.
    """
    return replicas // 2 + 1 if replicas > 2 else 1


def replicas_of(description: dict[str, Any]) -> int:
    """The fewest copies that any partition of a described topic has."""
    return min(len(partition["replica_nodes"]) for partition in description["partitions"])


def too_few_in_sync(admin: Any, descriptions: Iterable[dict[str, Any]]) -> dict[str, int]:
    """The topics that acknowledge with too few copies, each with the number that it should have."""
    wanted = {t["name"]: least_in_sync(replicas_of(t)) for t in descriptions}
    replicated = [name for name, least in wanted.items() if least > 1]
    configs = topic_configs(admin, replicated) if replicated else {}
    return {name: wanted[name] for name in configs if int(configs[name][IN_SYNC]) < wanted[name]}


def ensure_topics(settings: Settings) -> Topics:
    """Create the topics that are missing. Raises `KafkaError` if the cluster does not answer."""
    limits = {"request_timeout_ms": 15_000, "bootstrap_timeout_ms": 3000}
    with closing(KafkaAdminClient(**kafka_options(settings), **limits)) as admin:
        wanted = all_topics()
        found = _find(admin)
        counts = {len(description["partitions"]) for description in found.values()}
        if len(counts) > 1:
            raise BuddylineError(
                f"The buddyline.* topics have different partition counts {sorted(counts)}, so a "
                "wearer's streams would not meet. Give them all the same count."
            )
        partitions = counts.pop() if counts else settings.partitions
        _raise_in_sync(admin, too_few_in_sync(admin, found.values()))
        if missing := [name for name in wanted if name not in found]:
            _create(admin, {name: _describe(name, partitions, settings) for name in missing})
            found = _find(admin)
        if missing := [name for name in wanted if name not in found]:
            raise KafkaError(f"the topic {missing[0]} is new, or this user may not describe it")
        return Topics(partitions, {name: str(found[name]["topic_id"]) for name in wanted})


def wait_for_topics(settings: Settings) -> Topics:
    """`ensure_topics`, tried until Kafka answers. Exits if the process is told to stop."""
    refused_at = None
    while True:
        try:
            return ensure_topics(settings)
        except (KafkaError, OSError) as error:
            if isinstance(error, TopicRefused):
                refused_at = refused_at or time.monotonic()
                if time.monotonic() - refused_at >= REFUSED_FOR_S:
                    raise
            log.warning("waiting for Kafka", cause=str(error))
            HEALTH.beat()
            if HEALTH.stopping.wait(1):
                raise SystemExit from None


def _find(admin: Any) -> dict[str, dict[str, Any]]:
    wanted = all_topics()
    return {
        t["name"]: t for t in admin.describe_topics() if t["name"] in wanted and t["partitions"]
    }


def _create(admin: Any, new: dict[str, dict[str, object]]) -> None:
    for answer in admin.create_topics(new, raise_errors=False)["topics"]:
        error = for_code(answer["error_code"])
        if error not in (NoError, TopicAlreadyExistsError):  # Another process may be quicker.
            cause = f"{answer['name']}: {answer['error_message']} ({error.__name__})"
            if error.retriable:
                raise error(cause)
            raise TopicRefused(
                f"Kafka refuses to create {cause}. Check BUDDYLINE_REPLICATION, "
                "BUDDYLINE_PARTITIONS and the Kafka user's rights, or create the topics yourself."
            )


def _raise_in_sync(admin: Any, wanted: dict[str, int]) -> None:
    """Without the right to do so, people must still be watched. `buddyline doctor` tells of it."""
    if not wanted:
        return
    changes = [
        ConfigResource(ConfigResourceType.TOPIC, name, {IN_SYNC: str(least)})
        for name, least in wanted.items()
    ]
    answers = admin.alter_configs(changes, raise_on_unknown=False)["topic"]
    if refusals := [answer for answer in answers.values() if answer != "OK"]:
        log.warning(f"{IN_SYNC} is too low, and cannot be raised", cause=refusals[0])


def _describe(name: str, partitions: int, settings: Settings) -> dict[str, object]:
    hours = (
        DEAD_LETTER_RETENTION_HOURS if name == topic("dead-letters") else settings.retention_hours
    )
    configs = {
        "message.timestamp.type": "LogAppendTime",
        "retention.ms": str(round(hours * 3_600_000)),
        "segment.ms": "3600000",
        IN_SYNC: str(least_in_sync(settings.replication)),
    }
    if name == topic("status"):
        configs |= {"cleanup.policy": "compact", "segment.ms": "300000"}
        configs["max.compaction.lag.ms"] = "3600000"  # An erased wearer is gone by then.
    return {
        "num_partitions": partitions,
        "replication_factor": settings.replication,
        "configs": configs,
    }
