"""Lets a runner go on while Redis is down."""

import time
from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

from redis import RedisError

from buddyline.fleet import metrics
from buddyline.logs import log
from buddyline.store.registry import RegistryUnavailable

REDIS_TIMEOUT_S = 1.5
REDIS_REST_S = 10.0
"""How long Redis is left alone after a time-out, so that those do not slow the stage."""

_Result = TypeVar("_Result")
_Arguments = TypeVarTuple("_Arguments")


class RedisAttempts:
    """Call it with a function that needs Redis. It gives `None` where that fails, or just has."""

    def __init__(self) -> None:
        self._rests_until = 0.0

    def __call__(
        self, call: Callable[[*_Arguments], _Result], *arguments: *_Arguments
    ) -> _Result | None:
        began_at = time.monotonic()
        if began_at < self._rests_until:
            return None
        try:
            return call(*arguments)
        except (RedisError, RegistryUnavailable) as error:
            log.warning("Redis failed; stages go on and commits wait", cause=str(error))
            metrics.SNAPSHOTS.labels("failed").inc()
            timed_out = time.monotonic() - began_at >= REDIS_TIMEOUT_S
            self._rests_until = time.monotonic() + (REDIS_REST_S if timed_out else 1.0)
            return None
