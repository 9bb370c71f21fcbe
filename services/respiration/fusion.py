"""Combines the sensors' rates by their quality, and abstains when they disagree."""

from collections.abc import Sequence

import msgspec

WINDOW_S = 30
SLOWEST_PER_MIN, FASTEST_PER_MIN = 3.5, 63.0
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
    camps = [[other for other in ranked if _agree(one, other)] for one in ranked]
    camp = max(camps, key=lambda members: sum(map(_weight, members)))
    weights = [_weight(member) for member in camp]
    support = sum(weights)
    against = sum(map(_weight, ranked)) - support
    if against > _RIVAL_SHARE * support:
        return None
    # Steep weights: a belt is several times as exact as the sources that merely confirm it.
    rate_per_min = sum(w**4 * member.rate_per_min for w, member in zip(weights, camp, strict=True))
    return Estimate(
        "+".join(member.source for member in camp),
        rate_per_min / sum(weight**4 for weight in weights),
        max(member.quality for member in camp) * support / (support + against),
        camp[0].inhale_s,
        camp[0].exhale_s,
    )


def _weight(estimate: Estimate) -> float:
    return _TRUST[estimate.source] * (0.5 + estimate.quality)


def _agree(one: Estimate, other: Estimate) -> bool:
    return abs(one.rate_per_min - other.rate_per_min) <= max(3.0, 0.15 * one.rate_per_min)
