"""Connections to Redis and Kafka, from the settings."""

import ssl
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from buddyline.settings import Settings

METADATA_AGE_MS = 5000
"""A group that formed while a wiped Kafka had no topics gets no partition until it looks again."""


def connect_redis(settings: Settings, *, registry: bool = False, timeout_s: float = 2.0) -> Any:
    """A client for stage state or for the registry. A call fails fast while Redis is down."""
    url = settings.redis_url.get_secret_value()
    url = (settings.registry_url.get_secret_value() if registry else "") or url
    if not url:
        raise settings.missing("BUDDYLINE_REDIS_URL")
    return redis.Redis.from_url(
        url,
        socket_timeout=timeout_s,
        socket_connect_timeout=timeout_s,
        retry=Retry(NoBackoff(), 1, (redis.ConnectionError,)),
    )


def kafka_options(settings: Settings) -> dict[str, Any]:
    """Address and credentials, as keyword arguments of any kafka-python or aiokafka client."""
    if not settings.kafka:
        raise settings.missing("BUDDYLINE_KAFKA")
    options: dict[str, Any] = {
        "bootstrap_servers": settings.kafka.split(","),
        "security_protocol": settings.kafka_protocol,
    }
    if settings.kafka_protocol.endswith("SSL"):
        options["ssl_context"] = ssl.create_default_context(cafile=settings.kafka_ca_file)
    if settings.kafka_protocol.startswith("SASL"):
        options["sasl_mechanism"] = settings.kafka_mechanism
        options["sasl_plain_username"] = settings.kafka_user
        options["sasl_plain_password"] = settings.kafka_password.get_secret_value()
    return options
