"""Stage snapshots in Redis: one hash per service and partition, written by its one owner.

Under `buddyline:state:SERVICE:PARTITION`, `owner` is the token of the instance that may write,
`progress` holds the input offsets, and `live/WEARER` and `backfill/WEARER` hold the drivers.
Further uploads of a wearer are in `backfill2/WEARER` and so on.
`saves` counts the writes, which shows a replica that took over without the last ones.
"""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from buddyline.errors import BuddylineError
from buddyline.stage.streams import MOST_UPLOADS

PROGRESS_VERSION = 1
LANE_NAMES = ("live", "backfill", *(f"backfill{n}" for n in range(2, MOST_UPLOADS + 1)))

# ARGV: the token, the number of saves so far or `whole`, then pairs of a field and its value, then
# the value of each further key. An empty value deletes.
_SAVE = """
local owner = redis.call('HGET', KEYS[1], 'owner')
if owner and owner ~= ARGV[1] then return 'lost' end
local saves = redis.call('HGET', KEYS[1], 'saves') or '0'
if ARGV[2] == 'whole' then redis.call('DEL', KEYS[1])
elseif not owner or saves ~= ARGV[2] then return 'wiped' end
redis.call('HSET', KEYS[1], 'owner', ARGV[1], 'saves', saves + 1, 'starts', 0, 'suspect', '')
local fields_end = #ARGV - (#KEYS - 1)
for i = 3, fields_end, 2 do
    if ARGV[i + 1] == '' then redis.call('HDEL', KEYS[1], ARGV[i])
    else redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
end
for i = 2, #KEYS do
    local value = ARGV[fields_end + i - 1]
    if value == '' then redis.call('DEL', KEYS[i]) else redis.call('SET', KEYS[i], value) end
end
return saves + 1
"""


class Progress(msgspec.Struct):
    """How far a partition has come."""

    version: int = PROGRESS_VERSION
    offsets: dict[str, int] = {}
    """The next offset to read, by topic."""
    topic_ids: dict[str, str] = {}
    outbox: list[tuple[str, str, bytes]] = []
    """Topic, key and value of messages that were stored before they were published."""
    erased: set[str] = set()
    stamps_ms: dict[str, int] = {}
    """By topic, the latest timestamp of the records read. An offset is checked against it."""


@dataclass
class Loaded:
    """What a partition's previous owner left."""

    progress: Progress | None
    drivers: dict[tuple[str, int], bytes]
    """By wearer, and the number of the lane."""
    failed_starts: int
    """How often the partition was taken since it was last saved."""
    suspect: str
    """The input that was being processed on its own when the last owner died."""


class SnapshotStore:
    """One partition's snapshot. Its methods raise `redis.RedisError` while Redis is down."""

    def __init__(self, redis: Any, service: str, partition: int) -> None:
        self._redis = redis
        self._key = f"buddyline:state:{service}:{partition}"
        self._token = secrets.token_hex(16)
        self._saves = 0

    def take(self) -> Loaded:
        """Become the owner, which fences off the previous one, and read what it left."""
        pipe = self._redis.pipeline()
        pipe.hset(self._key, "owner", self._token)
        pipe.hincrby(self._key, "starts")
        pipe.hgetall(self._key)
        fields = {name.decode(): value for name, value in pipe.execute()[-1].items()}
        self._saves = int(fields.get("saves", 0))
        progress = None
        if "progress" in fields:
            progress = msgspec.msgpack.decode(fields["progress"], type=Progress)
            if progress.version > PROGRESS_VERSION:
                raise BuddylineError(f"{self._key} was written by a newer release of Buddyline.")
        drivers = {}
        for name, value in fields.items():
            lane, _, wearer_id = name.partition("/")
            if wearer_id:
                drivers[wearer_id, LANE_NAMES.index(lane)] = value
        suspect = fields.get("suspect", b"").decode()
        return Loaded(progress, drivers, int(fields["starts"]) - 1, suspect)

    def is_lost(self) -> bool:
        """True if another instance has taken the partition."""
        return self._redis.hget(self._key, "owner") not in (None, self._token.encode())

    def note_suspect(self, suspect: str) -> None:
        """Leave word of the input that is about to be processed, in case it kills the process."""
        self._redis.hset(self._key, "suspect", suspect)

    def save(
        self,
        progress: Progress,
        drivers: Mapping[tuple[str, int], bytes],
        records: Mapping[str, bytes],
        *,
        whole: bool,
    ) -> str:
        """Write everything in one step. Empty values delete.

        Returns `saved`; `lost` if there is another owner; or `wiped` if `drivers` is not `whole`,
        and Redis has forgotten the partition or some of its saves.
        """
        values: list[str | bytes | int] = [self._token, "whole" if whole else self._saves]
        values += ["progress", msgspec.msgpack.encode(progress)]
        for (wearer_id, lane), data in drivers.items():
            values += [f"{LANE_NAMES[lane]}/{wearer_id}", data]
        keys = [self._key, *records]
        # The script goes along each time, because a replica that takes over may not have it.
        answer: bytes | int = self._redis.eval(_SAVE, len(keys), *keys, *values, *records.values())
        if isinstance(answer, bytes):
            return answer.decode()
        self._saves = answer
        return "saved"
