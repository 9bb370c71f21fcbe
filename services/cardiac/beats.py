"""Turns a detector's candidates into timed beats, and beats into counted spans."""

import msgspec

from buddyline.v1.cardiac_pb2 import Beat

from .features import ECG_HZ
from .gaps import Gaps
from .kinds import NO_VERDICT, BeatVerdict
from .pacing import answer_to, spike_before
from .rate import BeatSpan
from .window import (
    MISSING,
    Window,
    complex_shape,
    median_slope,
    peak_position,
    seen_slope,
)

CERTAIN = 0.7
GUESSED = 0.02
"""A beat with less confidence than this is reported, but no rate is counted across it."""
_PLACED = 0.4
"""Below this, the nearest peak is more likely noise than the network's beat."""
_REFRACTORY_S = 0.18
_REMEMBERED = 9
_MOST_DOUBT = 0.4
_SLOW_INTERVAL_S = 1.5
_MAY_BE_A_BEAT = 0.7
FAINTEST_SLOPE_MV = 0.2
FAINTEST_HEIGHT_MV = 0.4
"""A small QRS complex. It is the measure of a line on which no beat has been seen yet."""
_ABOVE_NOISE = 9.0
"""A faint complex must be this many times as steep as the line's median. Hiss stays under 8."""
_CAPTURED = 0.3
"""A paced beat has at least this share of the usual height. A paced P wave has less."""
_LONGEST_GAPPED_S = 5.0
_SAME_PACE = 0.15
_BARE_INTERVAL_S = 1.8


class Found(msgspec.Struct, array_like=True):
    """A beat, with the detector's running count of beats at that moment."""

    time_s: float
    confidence: float
    mass: float
    bridged: bool
    in_gap: bool = False
    """Its samples never arrived, so it is no sign of life."""
    verdict: BeatVerdict = NO_VERDICT


class Complexes(msgspec.Struct):
    """What this wearer's recent QRS complexes looked like. Sizes are 0 until there were three."""

    recent: list[tuple[float, float, float]] = []
    slope_mv: float = 0.0
    height_mv: float = 0.0
    baseline_mv: float = 0.0
    lean: float = 0.0
    polarity: float = 0.0
    last_s: float = -1e9

    def carried(self) -> "Complexes":
        """The same sizes for an ECG that begins anew. Its first three beats replace them."""
        return msgspec.structs.replace(self, recent=[], last_s=-1e9)

    def examine(
        self, window: Window, at: int, confidence: float, mass: float, *, wary: bool
    ) -> Found | None:
        """Time the candidate at sample `at` of a window, unless it cannot be a beat.

        Be `wary` of a detector that cannot tell a P wave by its shape.
        """
        ecg_mv = window.ecg_mv
        blind = window.blind
        start_s = window.start_s
        slope_mv, height_mv, mean_mv, baseline_mv = complex_shape(ecg_mv, at)
        time_s = start_s + at / ECG_HZ
        flags = blind.tobytes()
        is_level = height_mv <= 0.03 * self.height_mv
        at_rail = is_level and abs(mean_mv - self.baseline_mv) > 0.7 * self.height_mv > 0
        at_gap = window.has_gap and flags.count(MISSING, at - 18, at + 19) > 2
        if at_gap:
            slope_mv = seen_slope(ecg_mv, blind, at)
        in_gap = at_gap and slope_mv <= 0.5 * self.slope_mv
        if at_rail or in_gap or flags.count(0, at - 6, at + 7) < 3:
            if not _REFRACTORY_S < time_s - self.last_s < 2 or 0 not in flags[at - 150 : at + 150]:
                return None
            return Found(time_s, confidence, mass, bridged=True, in_gap=at_gap)
        # Once beats stop, any detector ends up at the P waves. A weaker ECG is as sharp as before.
        is_blunt = slope_mv * self.height_mv <= 0.85 * self.slope_mv * height_mv
        is_small = slope_mv < 0.25 * self.slope_mv and height_mv < 0.5 * self.height_mv
        if len(self.recent) < 3 and height_mv > FAINTEST_HEIGHT_MV:
            is_small = False  # The sizes were carried over, perhaps from another sensor.
        if is_blunt and is_small and (wary or time_s - self.last_s > 2):
            return None
        is_faint = is_small if self.slope_mv else slope_mv < FAINTEST_SLOPE_MV / 2
        is_doubtful = time_s - self.last_s > 2 and (wary or confidence < CERTAIN)
        if is_faint and is_doubtful and slope_mv < _ABOVE_NOISE * median_slope(ecg_mv, blind):
            return None
        is_step = abs(ecg_mv[at + 16] - ecg_mv[at - 16]) > 0.9 * height_mv if wary else False
        if is_step and self.height_mv == 0:  # As a signal begins.
            return None
        position, lean = peak_position(ecg_mv, at, self.polarity)
        if wary or confidence >= _PLACED:
            time_s = start_s + position / ECG_HZ
        if height_mv == 0 or time_s - self.last_s < _REFRACTORY_S:
            return None
        # Beside the edges of a saturation, the true beats would pass for a quiet line.
        is_spoilt = at_gap or (wary and (is_step or any(flags[at - 24 : at + 25])))
        if confidence >= CERTAIN and not is_spoilt:
            self._learn((slope_mv, height_mv, baseline_mv), lean)
        self.last_s = time_s
        return Found(time_s, confidence, mass, bridged=False)

    def paced_peak(self, window: Window, at: int) -> int | None:
        """Where the beat of a candidate lies, or `None` if it is a spike that nothing answered."""
        spike, spike_mv = spike_before(window.spikes, at)
        if not spike_mv:
            return at
        peak, answer_mv = answer_to(window.ecg_mv, spike)
        least_mv = _CAPTURED * self.height_mv or min(0.12 * spike_mv, FAINTEST_HEIGHT_MV / 2)
        least_mv = max(least_mv, min(0.2 * spike_mv, self.height_mv / 2))  # A tall one leaves more.
        if answer_mv < min(least_mv, spike_mv / 2):
            return None
        return peak if at - spike < 6 else at

    def is_at_rail(self, range_mv: float, mean_mv: float) -> bool:
        """Whether a second is level and far from the baseline. A stopped heart leaves it near.

        A line at 0 mV is no rail, whatever the baseline was: filters end up there.
        """
        height_mv = self.height_mv
        offset_mv = abs(mean_mv - self.baseline_mv)
        if range_mv < 0.02 * height_mv and min(offset_mv, abs(mean_mv)) > 1.3 * height_mv:
            return True
        return range_mv < 0.3 * height_mv and offset_mv > 3 * height_mv

    def _learn(self, shape: tuple[float, float, float], lean: float) -> None:
        self.recent = [*self.recent[1 - _REMEMBERED :], shape]
        if len(self.recent) >= 3:
            slopes, heights, baselines = map(sorted, zip(*self.recent, strict=True))
            middle = len(slopes) // 2
            self.slope_mv = slopes[middle]
            self.height_mv = heights[middle]
            self.baseline_mv = baselines[middle]
        self.lean += 0.1 * (lean - self.lean)
        if self.polarity == 0 or self.lean * self.polarity < -0.15:
            self.polarity = 1.0 if self.lean >= 0 else -1.0


class Chain(msgspec.Struct):
    """Links each certain beat to the one before it."""

    spans: list[BeatSpan] = []
    anchor: Found | None = None
    previous: Found | None = None
    doubt: float = 0.0
    loudest: float = 0.0
    """The steepest unexplained slope since the anchor, as a share of a QRS complex's."""
    gaps: Gaps = msgspec.field(default_factory=Gaps)
    interval_s: float = 0.0
    """The interval by which beats are counted across gaps, or 0."""
    wavy_s: int = -(10**9)
    """The last second beside a gap that may hold a P or T wave whose complex was not seen."""

    def cut(self) -> None:
        """Let no interval reach back past this moment."""
        self.anchor = self.previous = None

    def add(self, found: Found, loudness: float) -> Beat:
        """Take the next beat, and the loudness of its second. Give the beat's row."""
        beat = Beat(
            time_s=found.time_s, confidence=found.confidence, source="ecg", bridged=found.bridged
        )
        if found.in_gap:
            return beat
        if found.confidence < GUESSED and not self._is_beside_gap(found):
            self.cut()
        elif found.confidence < CERTAIN:
            self.doubt += 0.1
        else:
            span = self.anchor and self._span(self.anchor, found)
            if span:
                self.spans.append(span)
                last = self.previous
                follows_seen = last is not None and last.time_s == span.start_s and not last.bridged
                is_whole = not (found.bridged or self.gaps.lost_s(span.start_s, span.end_s))
                if follows_seen and span.intervals == 1 and is_whole:
                    beat.interval_ms = 1000 * (span.end_s - span.start_s)
            self.anchor = found
            self.doubt = 0.0
            self.loudest = loudness
        self.previous = found
        return beat

    def _is_beside_gap(self, found: Found) -> bool:
        return bool(self.gaps.between(found.time_s - 0.1, found.time_s + 0.1))

    def _span(self, first: Found, last: Found) -> BeatSpan | None:
        length_s = last.time_s - first.time_s
        mass = last.mass - first.mass
        if self.gaps.lost_s(first.time_s, last.time_s):
            intervals, is_sure = self._count_across_gaps(first, last)
            doubt = 0.0
        else:
            intervals = max(1, round(mass))
            is_sure = True
            doubt = abs(mass - intervals) + self.doubt
        if not intervals or doubt > _MOST_DOUBT:
            return None
        if length_s / intervals > _SLOW_INTERVAL_S and self.loudest > _MAY_BE_A_BEAT:
            return None
        if is_sure:
            self.interval_s = length_s / intervals
        return BeatSpan(first.time_s, last.time_s, intervals, 1 - doubt)

    def _count_across_gaps(self, first: Found, last: Found) -> tuple[int, bool]:
        """The intervals between two beats, or 0, and whether no other number is possible.

        The detector's count is of no use here: it fills a gap with the rhythm that it expects.
        """
        length_s = last.time_s - first.time_s
        if length_s > _LONGEST_GAPPED_S or self.doubt:
            return 0, False
        counts = self.gaps.possible_counts(first.time_s, last.time_s)
        is_bare = length_s > _BARE_INTERVAL_S and self.gaps.are_brief(first.time_s, last.time_s)
        if len(counts) == 1 or (is_bare and self.wavy_s < first.time_s):
            return 1, len(counts) == 1
        usual_s = self.interval_s
        fitting = [n for n in counts if abs(length_s / n - usual_s) < _SAME_PACE * usual_s]
        if not fitting:  # The next beats will test the nearest slower pace.
            slower = (length_s / n for n in counts if length_s / n > (usual_s or 0.5))
            self.interval_s = min(slower, default=length_s)
        return (fitting[0] if len(fitting) == 1 else 0), False
