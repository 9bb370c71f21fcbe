"""HOT SAX and Sequitur rule density as published, with a window of one period."""

import numpy as np
from numpy.typing import NDArray

from ..aspects import Aspect, Discord, coarsen, newest_discord
from ..channel import STEP_S, WatchedChannel
from ..dropouts import spread_of
from ..repeats import Repeats
from ..sax import sliding_words
from ..scores import OddStretch


def hot_sax_alone(channel: WatchedChannel, series: NDArray[np.float32]) -> OddStretch | None:
    """The step's discord among z-normalised windows, scored by its plain distance."""
    if not channel.period or not (spread := spread_of(series)):
        return None
    fresh = STEP_S * channel.rate_hz
    discord = newest_discord(series, Aspect("shape", 1), channel.period, fresh, 0, spread)
    return OddStretch(discord.distance, "shape", discord) if discord else None


def rule_density_alone(channel: WatchedChannel, series: NDArray[np.float32]) -> OddStretch | None:
    """The two periods that the fewest rules cover.

    The grammar cannot yet cover the newest words, so the search trails by two periods.
    """
    length = 2 * channel.period
    newest = len(series) - 2 * length
    if not length or newest < length:
        return None
    repeats = Repeats(series, channel.period, most_words=1024)
    starts = range(newest, max(0, newest - STEP_S * channel.rate_hz), -max(1, length // 8))
    found = [
        (density, start)
        for start in starts
        if np.isfinite(series[start : start + length]).all()
        and (density := repeats.density(start, start + length)) is not None
    ]
    if not found:
        return None
    density, start = min(found)
    word = int(sliding_words(coarsen(series[start : start + length], length // 4), 4)[0][-1])
    return OddStretch(1 / (0.1 + density), "shape", Discord(start, length, density, word))
