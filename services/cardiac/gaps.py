"""The stretches of a signal that never arrived, and the beats that they may have held."""

from itertools import pairwise

import msgspec

KEPT_S = 20
_SHORTEST_S = 0.04
"""A shorter gap cannot hide a QRS complex."""
_EDGE_S = 0.05
"""A complex this near to a gap is cut, and may go unseen too."""
_BEAT_WAVES_S = 0.5
_UNEVEN = 0.15
"""Neighbouring intervals of a steady rhythm differ by at most this share."""
_ANY_INTERVAL_S = (0.24, 2.0)


class Gaps(msgspec.Struct):
    """The start and end of each recent gap, in order."""

    recent: list[tuple[float, float]] = []

    def add(self, start_s: float, end_s: float) -> None:
        """Note a gap. One that goes on from the last is joined to it."""
        if self.recent and start_s - self.recent[-1][1] < 1e-3:
            self.recent[-1] = (self.recent[-1][0], end_s)
        elif end_s - start_s >= _SHORTEST_S:
            self.recent.append((start_s, end_s))

    def forget(self, time_s: float) -> None:
        """Drop the gaps that ended over `KEPT_S` before."""
        while self.recent and self.recent[0][1] < time_s - KEPT_S:
            del self.recent[0]

    def between(self, from_s: float, to_s: float) -> list[tuple[float, float]]:
        """The parts of gaps that lie in a stretch."""
        return [(max(a, from_s), min(b, to_s)) for a, b in self.recent if b > from_s and a < to_s]

    def lost_s(self, from_s: float, to_s: float) -> float:
        """How much of a stretch is missing."""
        return sum(b - a for a, b in self.between(from_s, to_s)) if self.recent else 0.0

    def are_brief(self, from_s: float, to_s: float) -> bool:
        """Whether the gaps in a stretch are too short and far apart to hide a P and a T wave."""
        gaps = self.between(from_s, to_s)
        is_apart = all(later[0] - earlier[1] > _BEAT_WAVES_S for earlier, later in pairwise(gaps))
        return is_apart and all(b - a < _BEAT_WAVES_S / 2 for a, b in gaps)

    def possible_counts(self, first_s: float, last_s: float) -> list[int]:
        """How many even intervals may lie between two beats, if only the gaps hide any."""
        gaps = self.between(first_s, last_s)
        counts = [1]
        for count in range(2, int((last_s - first_s) / _ANY_INTERVAL_S[0]) + 1):
            interval_s = (last_s - first_s) / count
            slack_s = _EDGE_S + _UNEVEN * 2 / 3 * interval_s
            hidden_s = (first_s + number * interval_s for number in range(1, count))
            if all(any(a - slack_s < t < b + slack_s for a, b in gaps) for t in hidden_s):
                counts.append(count)
        return counts

    def could_hide_rhythm(self, beat_s: float, time_s: float, interval_s: float) -> bool:
        """Whether every beat since the one at `beat_s` could have fallen into a gap.

        `interval_s` is the rhythm's interval, or 0 if that is not known.
        """
        shortest_s, longest_s = _ANY_INTERVAL_S
        if interval_s:
            shortest_s = (1 - _UNEVEN) * interval_s
            longest_s = (1 + _UNEVEN) * interval_s
        known_s = time_s - KEPT_S / 2
        possible = [(beat_s, beat_s) if beat_s > known_s else (known_s - longest_s, known_s)]
        while possible:
            due = [(a + shortest_s, b + longest_s) for a, b in possible]
            if max(b for _, b in due) >= time_s:
                return True
            possible = []
            for start_s, end_s in self.recent:
                start_s = start_s - _EDGE_S
                end_s = end_s + _EDGE_S
                if near := [(a, b) for a, b in due if b > start_s and a < end_s]:
                    possible.append((max(near[0][0], start_s), min(near[-1][1], end_s)))
        return False
