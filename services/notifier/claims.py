"""Lets several notifiers call each contact once. Whenever Redis cannot say, each of them calls.

There is no leader to elect or to lose. Every notifier tries to send everything, and claims each
notice just before it does. `buddyline:paged:1:CONTACT:ALERT`, where 1 is the format's version,
holds the number of the newest change that was delivered. The same key with `:claim` is there while
somebody is sending. For an address of Apprise, CONTACT is followed by the address's key.
"""

import secrets
import time
from math import inf
from typing import Any

from redis import RedisError

from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.store.connections import connect_redis

CLAIM_MS = 8000
"""After this, a dead notifier's notice is another's."""
RENEW_EVERY_S = 2.0
REMEMBERED_S = 7 * 86400
REDIS_TIMEOUT_S = 0.5
REDIS_REST_S = 5.0
"""How long Redis is left alone after a failure, so that its time-outs delay no page."""

# ARGV: the change's number, the notifier's token, and how long the claim or the number is kept.
_CLAIM = """
if tonumber(redis.call('GET', KEYS[1]) or 0) >= tonumber(ARGV[1]) then return 'delivered' end
local holder = redis.call('GET', KEYS[2])
if holder and holder ~= ARGV[2] then return 'taken' end
redis.call('SET', KEYS[2], ARGV[2], 'PX', ARGV[3])
return 'mine'
"""
_RELEASE = """
if tonumber(ARGV[1]) > tonumber(redis.call('GET', KEYS[1]) or 0) then
    redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[3])
end
if redis.call('GET', KEYS[2]) == ARGV[2] then redis.call('DEL', KEYS[2]) end
"""


class Claims:
    """One notifier's claims for one address."""

    def __init__(self, settings: Settings, contact: str) -> None:
        self._redis = connect_redis(settings, timeout_s=REDIS_TIMEOUT_S)
        self._contact = contact
        self._token = secrets.token_hex(16)
        self._failed_at = -inf

    def claim(self, alert_id: str, number: int) -> str:
        """`mine` to send, `taken` by another for now, or `delivered` like every earlier change."""
        answer = self._ask(_CLAIM, alert_id, number, CLAIM_MS)
        return answer.decode() if answer else "mine"

    def release(self, alert_id: str, number: int, *, delivered: bool) -> None:
        """End a claim. What was not delivered, another notifier may try at once."""
        self._ask(_RELEASE, alert_id, number if delivered else 0, REMEMBERED_S)

    def _ask(self, script: str, alert_id: str, number: int, kept_for: int) -> Any:
        if time.monotonic() - self._failed_at < REDIS_REST_S:
            return None
        key = f"buddyline:paged:1:{self._contact}:{alert_id}"
        try:
            return self._redis.eval(script, 2, key, f"{key}:claim", number, self._token, kept_for)
        except RedisError as error:
            log.warning("Redis failed; every notifier calls", cause=str(error))
            self._failed_at = time.monotonic()
            return None
