"""The options of Kafka's clients, from the settings."""

import ssl
from typing import Any

from buddyline.kafka.bootstrap import answering
from buddyline.settings import Settings

METADATA_AGE_MS = 5000
"""A group that formed while a wiped Kafka had no topics gets no partition until it looks again."""
REQUEST_TIMEOUT_MS = 5000
"""A lost machine is silent, and a client may ask it a few times before it finds the new leader."""
SESSION_TIMEOUT_MS = 6000
"""The shortest that a broker allows. After it, a dead instance's partitions move."""


def kafka_options(settings: Settings) -> dict[str, Any]:
    """Address and credentials, as keyword arguments of any kafka-python or aiokafka client."""
    if not settings.kafka:
        raise settings.missing("BUDDYLINE_KAFKA")
    options: dict[str, Any] = {"security_protocol": settings.kafka_protocol}
    if settings.kafka_protocol.endswith("SSL"):
        options["ssl_context"] = ssl.create_default_context(cafile=settings.kafka_ca_file)
    options["bootstrap_servers"] = answering(settings.kafka.split(","), options.get("ssl_context"))
    if settings.kafka_protocol.startswith("SASL"):
        options["sasl_mechanism"] = settings.kafka_mechanism
        options["sasl_plain_username"] = settings.kafka_user
        options["sasl_plain_password"] = settings.kafka_password.get_secret_value()
    return options


def group_options(settings: Settings, group_id: str) -> dict[str, Any]:
    """The keyword arguments of an aiokafka consumer in a group that commits by hand."""
    from aiokafka.coordinator.assignors.range import RangePartitionAssignor

    return kafka_options(settings) | {
        "group_id": group_id,
        # Gives one instance the same partition of every topic.
        "partition_assignment_strategy": [RangePartitionAssignor],
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "session_timeout_ms": SESSION_TIMEOUT_MS,
        "heartbeat_interval_ms": 1000,
        "rebalance_timeout_ms": 30_000,
        # Outlasts a join's wait for a dead member. A silent coordinator is given up after it.
        "request_timeout_ms": 2 * SESSION_TIMEOUT_MS,
        "retry_backoff_ms": 250,
        "metadata_max_age_ms": METADATA_AGE_MS,
    }
