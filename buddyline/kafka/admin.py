"""Short visits to the Kafka cluster, for commands that administer it."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer
from kafka.admin import ConfigResource, ConfigResourceType

from buddyline.kafka.options import kafka_options
from buddyline.settings import Settings


@contextmanager
def kafka_admin(settings: Settings) -> Iterator[Any]:
    """An administrator's client, which raises `KafkaError` soon if the cluster does not answer."""
    limits = {"request_timeout_ms": 15_000, "bootstrap_timeout_ms": 5000}
    with closing(KafkaAdminClient(**kafka_options(settings), **limits)) as admin:
        yield admin


def topic_configs(admin: Any, names: list[str]) -> dict[str, dict[str, str]]:
    """The configuration that each topic really has, defaults included.

    A topic that this user may not describe is left out. The client hides the broker's refusal, and
    gives no entries for it.
    """
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
    described = admin.describe_configs(resources, config_filter="all")["topic"]
    return {
        name: {key: entry["value"] for key, entry in configs.items()}
        for name, configs in described.items()
        if configs
    }


def publish(settings: Settings, messages: Iterable[tuple[str, str, bytes | None]]) -> None:
    """Send each topic, key and value, and return when Kafka has all. `None` is a tombstone."""
    producer = KafkaProducer(
        **kafka_options(settings),
        acks="all",
        enable_idempotence=False,
        max_in_flight_requests_per_connection=1,
        bootstrap_timeout_ms=5000,
        max_block_ms=10_000,
        allow_auto_create_topics=False,
    )
    try:
        for sent in [producer.send(name, value, key.encode()) for name, key, value in messages]:
            sent.get(30)
    finally:
        producer.close(timeout=2)
