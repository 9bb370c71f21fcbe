"""Combines the sensors' rates by their quality, and abstains when they disagree."""

from collections.abc import Sequence

import msgspec

WINDOW_S = 30
SLOWEST_PER_MIN = 3.5
FASTEST_PER_MIN = 63.0
"""4 to 60 a minute, with room for error at both ends."""

_TRUST = {"belt": 1.0, "regulator": 1.0, "chest_motion": 0.4, "ecg": 0.35, "ppg": 0.35}
_RIVAL_SHARE = 0.7


class Estimate(msgspec.Struct, frozen=True):
    """A breathing rate that a source stands by, with a quality of 0 to 1."""

    source: str
    rate_per_min: float
    quality: float
    inhale_s: float | None = None
    exhale_s: float | None = None


def fuse(estimates: Sequence[Estimate]) -> Estimate | None:
    """Return the rate that most of the weight supports, or `None` if a rival has nearly as much."""
    if len(estimates) == 1:
        return estimates[0]
    ranked = sorted(estimates, key=_weight, reverse=True)
    camp = _agreeing(ranked[0], ranked)
    against = 0.0
    if len(camp) < len(ranked):
        camp = max((_agreeing(one, ranked) for one in ranked), key=_support)
        against = _support(ranked) - _support(camp)
    support = total = weighted_per_min = quality = 0.0
    for member in camp:
        weight = _weight(member)
        support += weight
        # Steep weights: a belt is several times as exact as the sources that merely confirm it.
        total += weight**4
        weighted_per_min += weight**4 * member.rate_per_min
        quality = max(quality, member.quality)
    if against > _RIVAL_SHARE * support:
        return None
    return Estimate(
        "+".join([member.source for member in camp]),
        weighted_per_min / total,
        quality * support / (support + against),
        camp[0].inhale_s,
        camp[0].exhale_s,
    )


def _weight(estimate: Estimate) -> float:
    return _TRUST[estimate.source] * (0.5 + estimate.quality)


def _support(camp: list[Estimate]) -> float:
    return sum(map(_weight, camp))


def _agreeing(one: Estimate, others: list[Estimate]) -> list[Estimate]:
    within_per_min = max(3.0, 0.15 * one.rate_per_min)
    return [each for each in others if abs(each.rate_per_min - one.rate_per_min) <= within_per_min]
