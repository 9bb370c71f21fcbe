"""What is known of each team's site, such as its WBGT: from sensors there, or typed in.

The newest reading of each source is JSON in the Redis hash `buddyline:site`. Every reading expires.
"""

from collections.abc import Iterable
from math import isfinite
from typing import Any

import msgspec

from buddyline.errors import BuddylineError
from buddyline.stage.channels import WBGT, WBGT_RANGE_C, aux_key
from buddyline.store.accounts import team_key
from buddyline.store.audit import Act
from buddyline.store.registry import Registry, reachable
from buddyline.wall_clock import now_us

KEY = "buddyline:site"
VERSION = 1
SENSOR_LASTS_S = 300
TYPED_LASTS_S = 3600
LONGEST_TYPED_S = 4 * 3600
MOST_NAMES = 16
"""For each team, as its readings travel with every message of its wearers."""
LONGEST_NAME = 64
SHOWN_EXPIRED_US = 12 * 3600 * 1_000_000
"""An expired reading stays in the lists for a shift, so that its lapse is seen."""


class SiteReading(msgspec.Struct):
    team: str
    """Empty means those who are in no team."""
    name: str
    value: float
    taken_us: int
    until_us: int
    device_id: str = ""
    by: str = ""
    """Who typed it in, if no device sent it."""
    version: int = VERSION

    @property
    def key(self) -> str:
        """A reading takes the place of the last with this key."""
        return f"{self.name}/{self.device_id}/{team_key(self.team)}"

    def check(self) -> None:
        if self.name != aux_key(self.name) or len(self.name) > LONGEST_NAME:
            raise BuddylineError(f"{self.name!r} is not a name such as {WBGT} or co_ppm.")
        if self.name.startswith("wbgt") and self.name != WBGT:
            raise BuddylineError(f"Call it {WBGT}, and give it in Celsius.")
        if not isfinite(self.value):
            raise BuddylineError(f"{self.name} must be a number.")
        lowest, highest = WBGT_RANGE_C
        if self.name == WBGT and not lowest <= self.value <= highest:
            raise BuddylineError(
                f"{self.value:g} is no WBGT in Celsius, which lies from {lowest} to {highest}."
            )


def store_readings(redis: Any, readings: Iterable[SiteReading]) -> None:
    if encoded := {reading.key: msgspec.json.encode(reading) for reading in readings}:
        with reachable():
            redis.hset(KEY, mapping=encoded)


def load_readings(redis: Any) -> list[SiteReading]:
    """By team and name, the lately expired too. Those of a newer release are passed over."""
    oldest_us = now_us() - SHOWN_EXPIRED_US
    readings = []
    with reachable():
        for key, value in redis.hgetall(KEY).items():
            if msgspec.json.decode(value)["version"] > VERSION:
                continue
            if (reading := msgspec.json.decode(value, type=SiteReading)).until_us > oldest_us:
                readings.append(reading)
            else:
                redis.hdel(KEY, key)
    return sorted(readings, key=lambda own: (team_key(own.team), own.name, own.device_id))


def check_room(known: Iterable[SiteReading], new: Iterable[SiteReading]) -> None:
    """Refuse new readings of one team, if it would then have too many in force."""
    new = list(new)
    teams = {team_key(reading.team) for reading in new}
    time_us = now_us()
    kept = [own for own in known if own.until_us > time_us and team_key(own.team) in teams]
    if len({reading.name for reading in (*kept, *new)}) > MOST_NAMES:
        raise BuddylineError(f"A team's site may have {MOST_NAMES} different readings at most.")


def type_in(
    registry: Registry, team: str, name: str, value: float, lasts_s: float = TYPED_LASTS_S
) -> SiteReading:
    """Store what the registry's user has read off a meter, in place of the last that was typed."""
    if not 0 < lasts_s <= LONGEST_TYPED_S:
        raise BuddylineError(f"A typed reading can last {LONGEST_TYPED_S // 3600} hours at most.")
    taken_us = now_us()
    until_us = taken_us + round(lasts_s * 1e6)
    reading = SiteReading(registry.team(team), name, value, taken_us, until_us, by=registry.user)
    reading.check()
    check_room(load_readings(registry.redis), [reading])
    store_readings(registry.redis, [reading])
    detail = f"{reading.team or 'No team'}: {name} {value:g} for {lasts_s / 60:g} min"
    registry.note([Act("site_reading", detail=detail)])
    return reading
