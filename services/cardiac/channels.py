"""Reads a step's channels second by second, so that the step's length changes nothing."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np

from buddyline.stage.step import Samples
from buddyline.v1.signals_pb2 import QUALITY_FLAT, QUALITY_GAP, QUALITY_LEAD_OFF

FORGET_AFTER_S = 30
"""A channel that has been missing for this long costs no more work, and later starts afresh."""

_WORSE: dict[int, int] = {QUALITY_FLAT: 1, QUALITY_LEAD_OFF: 2, QUALITY_GAP: 3}


def best_of(
    channels: list[Samples], seconds: int, rate_hz: int, axes: int = 1, rank: int = 0
) -> Samples:
    """Join channels of one kind, taking each second from the first one that is connected.

    A `rank` of 1 takes the next best. The result is filled up with gaps to `seconds`.
    """
    if len(channels) == 1 and not rank and len(channels[0].quality) == seconds:
        return channels[0]
    shape = (seconds * rate_hz, axes) if axes > 1 else (seconds * rate_hz,)
    values = np.full(shape, np.nan, np.float32)
    clipped = np.zeros(shape[0], np.uint8)
    quality = bytearray(seconds)
    for second in range(len(channels[0].quality) if len(channels) > rank else 0):
        order = sorted((_WORSE.get(c.quality[second], 0), n) for n, c in enumerate(channels))
        best = channels[order[rank][1]]
        part = slice(second * rate_hz, (second + 1) * rate_hz)
        values[part] = best.values[part]
        quality[second] = best.quality[second]
        if best.clipped is not None:
            clipped[part] = best.clipped[part]
    site, delay_s = (channels[0].site, channels[0].delay_s) if channels else ("", 0.0)
    return Samples(site, "", rate_hz, delay_s, values, bytes(quality), clipped)


def worn_runs(
    quality: bytes, after_s: int, last_seen_s: int | None
) -> tuple[Iterable[tuple[bool, int, int]], int | None]:
    """Split a step into runs of (is the channel followed, first index, end index).

    Also gives the last second in which the channel was seen.
    """
    if quality and QUALITY_GAP not in quality:  # The usual case, in a sixth of the time.
        return [(True, 0, len(quality))], after_s + len(quality)
    followed = []
    for time_s, status in enumerate(quality, after_s + 1):
        if status != QUALITY_GAP:
            last_seen_s = time_s
        followed.append(last_seen_s is not None and time_s - last_seen_s < FORGET_AFTER_S)
    runs = ((on, list(run)) for on, run in groupby(range(len(quality)), followed.__getitem__))
    return ((on, run[0], run[-1] + 1) for on, run in runs), last_seen_s
