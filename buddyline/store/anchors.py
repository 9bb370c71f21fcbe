"""Clock anchors: from which frame on a device's clock is how far from UTC.

The anchors of one boot are a hash under `buddyline:clock:1:DEVICE:BOOT`, where 1 is the format's
version. Each is written once, so every gateway gives a resent frame the same time.
`buddyline:clock:1:DEVICE:BOOT:starts` likewise numbers the starts of a device that reuses its boot
id, each with a fingerprint of its first frame.
"""

from collections.abc import Sequence
from typing import Any

from buddyline.store.registry import reachable

KEPT_FOR_S = 45 * 86400


class AnchorStore:
    """Anchors in Redis, as a map from the first sequence number to the offset in microseconds."""

    def __init__(self, redis: Any) -> None:
        self._redis = redis

    def sync(
        self, device_id: str, boot: int | str, proposed: dict[int, int], dropped: Sequence[int] = ()
    ) -> dict[int, int]:
        """Store the proposed anchors unless another gateway was first, and return all of them."""
        key = f"buddyline:clock:1:{device_id}:{boot}"
        with reachable():
            pipe = self._redis.pipeline()
            for sequence, offset_us in proposed.items():
                pipe.hsetnx(key, sequence, offset_us)
            if dropped:
                pipe.hdel(key, *dropped)
            pipe.expire(key, KEPT_FOR_S)
            pipe.hgetall(key)
            stored = pipe.execute()[-1]
        return {int(sequence): int(offset_us) for sequence, offset_us in stored.items()}
