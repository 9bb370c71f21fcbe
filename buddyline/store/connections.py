"""Connections to Redis and Kafka, from the settings."""

import ssl
import time
from functools import cache
from math import inf
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from buddyline.settings import Settings
from buddyline.store.bootstrap import answering

METADATA_AGE_MS = 5000
"""A group that formed while a wiped Kafka had no topics gets no partition until it looks again."""
REQUEST_TIMEOUT_MS = 5000
"""A lost machine is silent, and a client may ask it a few times before it finds the new leader."""
SESSION_TIMEOUT_MS = 6000
"""The shortest that a broker allows. After it, a dead instance's partitions move."""
SEEK_PRIMARY_EVERY_S = 1.0
"""While the address itself leads to a replica, a write fails at once and is not tried for ever."""


def connect_redis(settings: Settings, *, registry: bool = False, timeout_s: float = 2.0) -> Any:
    """A client for stage state or for the registry. A call fails fast while Redis is down.

    After a failover it connects again, to wherever the address then leads.
    """
    url = settings.redis_url.get_secret_value()
    url = (settings.registry_url.get_secret_value() if registry else "") or url
    if not url:
        raise settings.missing("BUDDYLINE_REDIS_URL")
    client = redis.Redis.from_url(
        url,
        socket_timeout=timeout_s,
        socket_connect_timeout=timeout_s,
        retry=Retry(NoBackoff(), 1, (redis.ConnectionError,)),
    )
    pool = client.connection_pool
    pool.connection_class = _leaving_replicas(pool.connection_class)
    return client


@cache
def _leaving_replicas(connection_class: Any) -> Any:
    """A demoted primary keeps its connections open, and refuses their writes for ever."""

    class Connection(connection_class):  # type: ignore[misc]
        _left_at = -inf

        def read_response(self, *arguments: Any, **options: Any) -> Any:
            try:
                return super().read_response(*arguments, **options)
            except redis.ResponseError as error:
                # Redis 6 wraps a script's READONLY in an error of its own.
                is_replica = isinstance(error, redis.ReadOnlyError) or "READONLY" in str(error)
                if not is_replica or time.monotonic() - self._left_at < SEEK_PRIMARY_EVERY_S:
                    raise
                self._left_at = time.monotonic()
                self.disconnect()
                raise redis.ConnectionError("the server has become a read-only replica") from error

    return Connection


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
