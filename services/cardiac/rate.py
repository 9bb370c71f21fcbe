"""Heart rate from stretches of time in which the number of beats is known."""

import msgspec

from buddyline.v1.cardiac_pb2 import Beat

from .gaps import KEPT_S, Gaps

RATE_WINDOW_S = 10
_LEAST_COVERED_S = 3.0
_STALE_S = 4.0
_QUICK_S = 4.0
_QUICK_INTERVALS = 3
_QUICK_CERTAINTY = 0.7
_NO_GAPS = Gaps()


class BeatSpan(msgspec.Struct, array_like=True):
    """From one certain beat to the next, with any hidden ones between them counted."""

    start_s: float
    end_s: float
    intervals: int = 1
    certainty: float = 1.0


class Reading(msgspec.Struct, frozen=True, gc=False):
    """What one source says about one second."""

    source: str
    reason: str = ""
    heart_rate_bpm: float | None = None
    quick_rate_bpm: float | None = None
    quality: float = 0.0
    beats: tuple[Beat, ...] = ()
    rhythm: str = ""
    swing: float = 0.0
    """Of a PPG: how far it moved in the second that has just arrived."""


def window_rate(
    spans: list[BeatSpan], time_s: int, gaps: Gaps = _NO_GAPS
) -> tuple[float | None, float]:
    """The rate over the preceding 10 s and its quality. Old spans are removed from the list.

    Time that `gaps` took does not count against the quality.
    """
    while spans and spans[0].end_s <= time_s - KEPT_S:
        del spans[0]
    opens_s = time_s - RATE_WINDOW_S
    next_s = float(time_s)
    covered_s = certain_s = intervals = lost_s = 0.0
    for span in reversed(spans):
        if gaps.recent:
            lost_s += _cost_s(gaps, max(span.end_s, opens_s), next_s, span)
        if span.start_s <= opens_s:
            break
        length_s = span.end_s - span.start_s
        next_s = span.start_s
        covered_s += length_s
        certain_s += length_s * span.certainty
        intervals += span.intervals
    else:
        lost_s += _cost_s(gaps, opens_s, next_s, spans[0]) if spans else 0.0
    if covered_s < _LEAST_COVERED_S or _is_stale(spans[-1], time_s, gaps):
        return None, 0.0
    interval_s = covered_s / intervals
    # The ends hold no whole interval.
    possible_s = max(covered_s, RATE_WINDOW_S - 2 * interval_s - lost_s)
    return 60 / interval_s, certain_s / possible_s


def quick_rate(spans: list[BeatSpan], time_s: int, gaps: Gaps = _NO_GAPS) -> float | None:
    """The rate of the newest few beats, if they are recent, certain and broken only by gaps."""
    if not spans or _is_stale(spans[-1], time_s, gaps):
        return None
    intervals = 0
    covered_s = 0.0
    start_s = spans[-1].end_s
    for span in reversed(spans):
        is_broken = abs(span.end_s - start_s) > 0.05 and not gaps.between(span.end_s, start_s)
        if span.certainty < _QUICK_CERTAINTY or is_broken:
            break
        intervals = intervals + span.intervals
        start_s = span.start_s
        covered_s += span.end_s - span.start_s
        if intervals >= _QUICK_INTERVALS and covered_s >= _QUICK_S:
            return 60 * intervals / covered_s
    return None


def _cost_s(gaps: Gaps, from_s: float, to_s: float, near: BeatSpan) -> float:
    """How much of a stretch without spans is owed to gaps. Each spoils an interval at both ends."""
    interval_s = (near.end_s - near.start_s) / near.intervals
    return min(
        max(to_s - from_s, 0.0), sum(b - a + 2 * interval_s for a, b in gaps.between(from_s, to_s))
    )


def _is_stale(newest: BeatSpan, time_s: int, gaps: Gaps) -> bool:
    age_s = time_s - newest.end_s
    if age_s <= _STALE_S:
        return False
    return age_s > RATE_WINDOW_S or age_s - _cost_s(gaps, newest.end_s, time_s, newest) > _STALE_S
