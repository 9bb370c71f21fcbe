"""How each kind of channel is watched."""

from dataclasses import dataclass, replace

from .aspects import Aspect

ODD_SCORE = 1.5


@dataclass(frozen=True)
class ChannelPlan:
    """How one kind of channel is watched. Lengths are in samples."""

    history: int
    periods: tuple[int, int, int]
    """The shortest period, the one assumed when the signal has none, and the longest."""
    aspects: tuple[Aspect, ...]
    """The first looks back past `LASTING_S`, and so also tells how long an anomaly lasts."""
    least_share: float
    """A difference below this share of the channel's spread is never odd."""
    least_difference: float = 0.0
    """Nor is one below this, in the channel's unit."""
    listed_from: float = ODD_SCORE
    """The least score of a candidate."""
    usual_steps: int = 64
    """How many earlier steps say what is usual."""


_RATE = ChannelPlan(600, (4, 8, 12), (Aspect("level", 2),), least_share=0.2, least_difference=4.0)
PLANS = {
    "breathing": ChannelPlan(1800, (5, 20, 75), (Aspect("swing", 2),), least_share=0.2),
    "heart_rate": _RATE,
    "motion_rate": replace(_RATE, least_difference=5.0),
    # Nothing is known of an aux channel, so it is looked at in every way, and more is listed.
    "aux": ChannelPlan(
        history=65_536,
        periods=(8, 64, 1000),
        aspects=(
            Aspect("level", 2),
            Aspect("shape", 1),
            Aspect("swing", 0.25),
            Aspect("detail", 0),
            Aspect("roughness", 1),
            Aspect("roughness", 0.3),
        ),
        least_share=0.02,
        listed_from=0.85,
        usual_steps=200,
    ),
}
