"""Watches one channel: keeps its recent past, and judges each new stretch against it."""

from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from .aspects import Discord, newest_discord
from .dropouts import blank_dropouts, spread_of
from .period import find_period
from .plans import ODD_SCORE, ChannelPlan
from .scores import Excess, OddStretch, excess_of, oddest

STEP_S = 10
LASTING_S = 120
"""A new pattern stays odd for this long before it counts as the wearer's own past."""

_HOLD_S = 3  # The newest seconds wait until it is clear whether a dropout began in them.
_FROZEN_S = 2.5
_MARGIN_S = 1.5
_RELEARNT_STEPS = 24
_PERIOD_EVERY_STEPS = 32


class WatchedChannel(msgspec.Struct):
    """The state of one channel."""

    name: str
    rate_hz: int
    origin: float
    """Its first value. Samples are kept relative to it, which spares their precision."""
    samples: NDArray[np.float32]
    steps: int = 0
    period: int = 0
    rival_period: int = 0
    distances: list[list[float]] = []
    """For each aspect, the discord's distance in each recent step that had one."""
    odd: list[bool] = []
    """The verdicts of the last minute, since the last dropout."""
    sustained_s: int = 0


class StepVerdict(NamedTuple):
    """What one step showed. Positions count along `series`, which ends with the step."""

    series: NDArray[np.float32]
    finding: OddStretch | None
    reason: str
    """Why the channel has no level now."""


def watch(channel: WatchedChannel, plan: ChannelPlan, values: NDArray[np.float32]) -> StepVerdict:
    """Take one step's samples, or none to judge the seconds held back at the end of a watch.

    Time and memory are bounded by the plan's history.
    """
    rate_hz = channel.rate_hz
    last = len(values) == 0
    values = values - np.float32(channel.origin)
    channel.samples = np.concatenate((channel.samples, values))[-plan.history :]
    channel.steps += 1
    # A slow signal may well hold one value, and has no filter that rings around a gap.
    fast = rate_hz >= 5
    frozen = round(_FROZEN_S * rate_hz) if fast else plan.history + 1
    series = blank_dropouts(channel.samples, frozen, round(_MARGIN_S * rate_hz) * fast)
    held = _HOLD_S * rate_hz * fast
    judged = series if last else series[: max(0, len(series) - held)]
    fresh = len(values) + held * last
    spread = max(spread_of(judged), plan.least_difference)

    if spread > 0 and _period_changed(channel, plan, judged):
        _relearn(channel, plan, judged[: max(0, len(judged) - fresh)], spread)
    discords = _search(channel, plan, judged, fresh, spread) if channel.period else []
    excesses = _excesses(channel, plan, discords, spread)
    _remember(channel, plan, discords)

    reason = ""
    if excesses[0] is None or channel.steps * STEP_S < LASTING_S:
        channel.odd = []
        channel.sustained_s = 0
        reason = "dropout" if np.isnan(series[-fresh - held :]).any() else "learning"
    else:
        channel.odd = [*channel.odd[-5:], excesses[0].ratio >= ODD_SCORE]
        channel.sustained_s = channel.sustained_s + STEP_S if channel.odd[-1] else 0
    finding = oddest(plan, discords, excesses) if len(judged) >= 8 * channel.period else None
    return StepVerdict(series, finding, reason)


def _period_changed(
    channel: WatchedChannel, plan: ChannelPlan, series: NDArray[np.float32]
) -> bool:
    """Look again after 1, 2, 4... steps, then every few minutes, but not during an anomaly."""
    steps = channel.steps
    due = steps & (steps - 1) == 0 or steps % _PERIOD_EVERY_STEPS == 0
    if channel.period and (not due or channel.sustained_s):
        return False
    shortest, assumed, longest = plan.periods
    found = find_period(series[-16 * longest :], shortest, longest) or channel.period or assumed
    confirmed = steps <= 8 or not channel.period or _alike(found, channel.rival_period)
    channel.rival_period = found
    if _alike(found, channel.period) or not confirmed:
        return False
    channel.period = found
    return True


def _alike(period: int, other: int) -> bool:
    return max(period, other) < 1.3 * min(period, other)


def _relearn(
    channel: WatchedChannel, plan: ChannelPlan, past: NDArray[np.float32], spread: float
) -> None:
    """Distances at the old window lengths say nothing of the new ones: measure the past again."""
    channel.distances = [[] for _ in plan.aspects]
    step = STEP_S * channel.rate_hz
    for stop in reversed(range(len(past), 0, -step)[:_RELEARNT_STEPS]):
        _remember(channel, plan, _search(channel, plan, past[:stop], step, spread))


def _search(
    channel: WatchedChannel,
    plan: ChannelPlan,
    series: NDArray[np.float32],
    fresh: int,
    spread: float,
) -> list[Discord | None]:
    if spread == 0:
        return [None] * len(plan.aspects)
    lag = LASTING_S * channel.rate_hz
    return [
        newest_discord(series, aspect, channel.period, fresh, 0 if index else lag, spread)
        for index, aspect in enumerate(plan.aspects)
    ]


def _remember(channel: WatchedChannel, plan: ChannelPlan, discords: list[Discord | None]) -> None:
    for distances, discord in zip(channel.distances, discords, strict=False):
        if discord:
            distances.append(discord.distance)
            del distances[: -plan.usual_steps]


def _excesses(
    channel: WatchedChannel, plan: ChannelPlan, discords: list[Discord | None], spread: float
) -> list[Excess | None]:
    found: list[Excess | None] = [None] * len(plan.aspects)
    for index, (discord, earlier) in enumerate(zip(discords, channel.distances, strict=False)):
        if index == 0:  # A lasting anomaly must not raise its own bar.
            earlier = earlier[: max(len(earlier) - LASTING_S // STEP_S, (len(earlier) + 1) // 2)]
        if discord and earlier:
            found[index] = excess_of(discord.distance, earlier, plan.aspects[index], plan, spread)
    return found
