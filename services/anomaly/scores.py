"""Turns discords' distances into scores, by comparing them with those of earlier steps."""

from math import log
from typing import NamedTuple

from .aspects import Aspect, Discord
from .plans import ChannelPlan


class OddStretch(NamedTuple):
    """The oddest stretch of a step. At a score of 1 it is as odd as one ordinary step in ten."""

    score: float
    aspect: str
    discord: Discord


class Excess(NamedTuple):
    """A distance over the usual one, and the logarithm of that over the median distance."""

    ratio: float
    scatter: float


def excess_of(
    distance: float, earlier: list[float], aspect: Aspect, plan: ChannelPlan, spread: float
) -> Excess:
    """Compare with the 90th percentile of `earlier`. `spread` is the channel's own."""
    ranked = sorted(earlier)
    last = len(earlier) - 1
    least = plan.least_share
    if aspect.name not in ("shape", "roughness"):
        least = max(least * spread, plan.least_difference)
    # A few steps understate how odd an ordinary one can be.
    usual = max(ranked[round(0.9 * last)] * (1 + 0.5 / len(ranked)), least)
    return Excess(distance / usual, log(usual / max(ranked[round(0.5 * last)], least / 2)))


def oddest(
    plan: ChannelPlan, discords: list[Discord | None], excesses: list[Excess | None]
) -> OddStretch | None:
    """Pick among the aspects. An excess counts for more in one whose distances scatter little."""
    found = []
    for aspect, discord, excess in zip(plan.aspects, discords, excesses, strict=False):
        if discord and excess:
            power = 0.4 / (0.15 + excess.scatter) if len(plan.aspects) > 1 else 1.0
            found.append(OddStretch(excess.ratio**power, aspect.name, discord))
    return max(found, default=None)
