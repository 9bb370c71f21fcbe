"""Connections to Redis, from the settings."""

import time
from functools import cache
from math import inf
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from buddyline.settings import Settings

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
