"""Heart rate from stretches of time in which the number of beats is known."""

from typing import NamedTuple

import msgspec

from buddyline.v1.cardiac_pb2 import Beat

RATE_WINDOW_S = 10
_LEAST_COVERED_S = 3.0
_STALE_S = 4.0
_QUICK_S = 4.0
_QUICK_INTERVALS = 3
_QUICK_CERTAINTY = 0.7


class Span(msgspec.Struct, array_like=True):
    """From one certain beat to the next, with any hidden ones between them counted."""

    start_s: float
    end_s: float
    intervals: int = 1
    certainty: float = 1.0


class Reading(NamedTuple):
    """What one source says about one second."""

    source: str
    reason: str = ""
    heart_rate_bpm: float | None = None
    quick_rate_bpm: float | None = None
    quality: float = 0.0
    beats: tuple[Beat, ...] = ()


def window_rate(spans: list[Span], time_s: int) -> tuple[float | None, float]:
    """The rate over the preceding 10 s and its quality. Older spans are removed from the list."""
    opens_s = time_s - RATE_WINDOW_S
    while spans and spans[0].end_s <= opens_s:
        del spans[0]
    covered_s = certain_s = intervals = 0.0
    for span in spans:
        if span.start_s > opens_s:
            length_s = span.end_s - span.start_s
            covered_s += length_s
            certain_s += length_s * span.certainty
            intervals += span.intervals
    if covered_s < _LEAST_COVERED_S or time_s - spans[-1].end_s > _STALE_S:
        return None, 0.0
    interval_s = covered_s / intervals
    possible_s = max(covered_s, RATE_WINDOW_S - 2 * interval_s)  # The ends hold no whole interval.
    return 60 / interval_s, certain_s / possible_s


def quick_rate(spans: list[Span], time_s: int) -> float | None:
    """The rate of the newest few beats, if they are recent, certain and unbroken."""
    if not spans or time_s - spans[-1].end_s > _STALE_S:
        return None
    intervals, start_s = 0, spans[-1].end_s
    for span in reversed(spans):
        if span.certainty < _QUICK_CERTAINTY or abs(span.end_s - start_s) > 0.05:
            break
        intervals, start_s = intervals + span.intervals, span.start_s
        if intervals >= _QUICK_INTERVALS and spans[-1].end_s - start_s >= _QUICK_S:
            return 60 * intervals / (spans[-1].end_s - start_s)
    return None
