"""The heat that a wearer works in, against the limits of NIOSH 2016-106."""

from itertools import pairwise
from math import log10

import msgspec

from buddyline.stage.channels import WBGT, WBGT_RANGE_C
from buddyline.stage.wearer import CLOTHING_C
from buddyline.v1.header_pb2 import Wearer

from .inputs import Values

HOUR_S = 3600
RECENT_S = 300
BLOCK_S = 30
"""Seconds are summed in blocks of this length, so that an hour is a small state."""
OWN_READING_LASTS_S = 900
"""A meter's log may have a line only every few minutes. A site's readings expire at the gateway."""
METABOLIC_W = ((0.0, 115), (0.35, 180), (0.7, 300), (1.0, 520))
"""At each effort: the usual classes of rest and of light, moderate and very heavy work."""
_OWN = f"aux.{WBGT}"
_SITE = f"site.{WBGT}"


def metabolic_w(effort: float) -> float:
    """The heat that the body makes at an effort from 0 to 1."""
    for (low, low_w), (high, high_w) in pairwise(METABOLIC_W):
        if effort <= high:
            return low_w + (high_w - low_w) * (effort - low) / (high - low)
    return METABOLIC_W[-1][1]


def wbgt_limit_c(mean_w: float, *, acclimatised: bool) -> float:
    """NIOSH's recommended exposure limit, or its alert limit for those not used to heat."""
    return 56.7 - 11.5 * log10(mean_w) if acclimatised else 59.9 - 14.1 * log10(mean_w)


def has_reading(values: Values) -> bool:
    return _OWN in values or _SITE in values


class Sums(msgspec.Struct, array_like=True):
    """Over the seconds with a reading."""

    count_s: int = 0
    wbgt_c: float = 0.0
    metabolic_w: float = 0.0

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.count_s + other.count_s,
            self.wbgt_c + other.wbgt_c,
            self.metabolic_w + other.metabolic_w,
        )


class Exposure(msgspec.Struct, array_like=True):
    """Times are UTC seconds, as the hour goes on across gaps and into the next watch."""

    first_s: int
    """Since when there have been readings, with no break of an hour."""
    read_s: int = 0
    """When there last was one."""
    own: tuple[int, float] | None = None
    """The last reading of the wearer's own meter, with its time."""
    block: int = 0
    running: Sums = msgspec.field(default_factory=Sums)
    """The block that is being filled."""
    blocks: list[tuple[int, Sums]] = []
    hour: Sums = msgspec.field(default_factory=Sums)
    recent: Sums = msgspec.field(default_factory=Sums)
    """The finished blocks of the last hour, and of the last five minutes."""
    excess_c: float = 0.0
    """By how much the last mean was over its limit."""

    def is_over(self, now_s: int) -> bool:
        """Whether nothing of it bears on this moment."""
        return not 0 <= now_s - self.read_s <= HOUR_S

    def add(self, values: Values, now_s: int, effort: float, wearer: Wearer) -> None:
        """Take one second, and add its `heat.` inputs."""
        if (block := now_s // BLOCK_S) != self.block:
            self._turn_to(block)
        wbgt_c = self._reading(values, now_s)
        if wbgt_c is None:
            values["heat.unread_s"] = now_s - self.read_s
            values["heat.last_excess_c"] = self.excess_c
            return
        self.read_s = now_s
        values["heat.wbgt_c"] = wbgt_c
        wbgt_c += CLOTHING_C.get(wearer.clothing, 0.0)
        self.running += Sums(1, wbgt_c, metabolic_w(effort))
        hour = self.hour + self.running
        mean_c = values["heat.mean_wbgt_c"] = hour.wbgt_c / hour.count_s
        mean_w = values["heat.metabolic_w"] = hour.metabolic_w / hour.count_s
        limit_c = values["heat.limit_c"] = wbgt_limit_c(mean_w, acclimatised=wearer.acclimatised)
        self.excess_c = mean_c - limit_c
        values["heat.read_s"] = hour.count_s
        values["heat.watched_s"] = now_s - self.first_s + 1
        recent = self.recent + self.running
        if recent.count_s >= RECENT_S - 2 * BLOCK_S:
            recent_w = recent.metabolic_w / recent.count_s
            values["heat.recent_wbgt_c"] = recent.wbgt_c / recent.count_s
            values["heat.recent_limit_c"] = wbgt_limit_c(recent_w, acclimatised=wearer.acclimatised)

    def _reading(self, values: Values, now_s: int) -> float | None:
        """A meter on the wearer knows their air better than the site's does."""
        lowest_c, highest_c = WBGT_RANGE_C
        if _OWN in values and lowest_c <= values[_OWN] <= highest_c:
            self.own = now_s, values[_OWN]
            return float(values[_OWN])
        if self.own and now_s - self.own[0] <= OWN_READING_LASTS_S:
            # They may have moved since, or not. So a cooler site does not cut this one short.
            return float(max(self.own[1], values.get(_SITE, lowest_c)))
        return values.get(_SITE)

    def _turn_to(self, block: int) -> None:
        blocks = [*self.blocks, (self.block, self.running)]
        self.blocks = [(n, sums) for n, sums in blocks if n > block - HOUR_S // BLOCK_S]
        self.block = block
        self.running = Sums()
        self.hour = sum((sums for _, sums in self.blocks), Sums())
        first = block - RECENT_S // BLOCK_S
        self.recent = sum((sums for n, sums in self.blocks if n > first), Sums())
