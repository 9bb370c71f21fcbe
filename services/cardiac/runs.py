"""Follows ventricular beats that come in a row."""

import msgspec

_FAST_S = 0.6
"""100 bpm."""
_JUDGED = 5
"""A run's pace and likelihood are those of this many of its newest beats."""
_LONG = 10
_BREAK_S = 1.5
_PACE_LASTS_S = 5.0
_SUDDEN = 0.88
"""A run is sudden if its intervals are under this share of those before it."""
_LIKELY = 0.5
_SURE = 0.75
_SUPPORTED = 0.3
_UNSUPPORTED = 0.1
_ALWAYS_SUPPORTED_S = 0.4
"""The fibrillation network knows a lasting ventricular rhythm that is faster than this."""


class Run(msgspec.Struct):
    """Beats unlike the usual ones are not enough: a new posture or noise changes their shape too.

    So a run shows only if it began suddenly and its beats are clear, or if the fibrillation
    network, which knows nothing of the wearer, supports it.
    """

    beats: list[tuple[float, float]] = []
    """The time of each of the newest, and its probability of being ventricular."""
    count: int = 0
    fast_beats: int = 0
    """How many came at over 100 bpm, or 0 while they are slower."""
    fast_since_s: float = 0.0
    spared: int = 0
    pace_s: float = 0.0
    """The interval of the beats before the run, or 0."""
    pace_known_s: float = 0.0
    support: float = 0.0

    def add(self, time_s: float, ventricular: float, interval_s: float, lost_s: float) -> None:
        """Take any beat. `lost_s` of the time since the one before it never arrived."""
        if self.beats:
            self.expire(time_s, lost_s)
        recent = [*self.beats[1 - _JUDGED :], (time_s, ventricular)] if ventricular > 0.2 else []
        if recent and (len(recent) < 3 or _mean(recent) > _LIKELY):
            self.spared = max(0, self.spared - 1)
        elif self.fast_beats > _LONG and not self.spared:  # One captured, fused or spoilt beat.
            self.spared = _JUDGED
            recent = [*self.beats[1:], (time_s, _LIKELY)]
        else:
            if self.beats:
                self.end()
            elif interval_s:
                self.pace_s += (interval_s - self.pace_s) * (0.3 if self.pace_s else 1)
                self.pace_known_s = time_s
            return
        if not self.beats and time_s - self.pace_known_s > _PACE_LASTS_S:
            self.pace_s = 0.0
        if lost_s and len(self.beats) > 1:  # The beats in the gap are unknown, so it sets no pace.
            shift_s = time_s - self.beats[-1][0] - self._interval_s()
            recent = [(at_s + shift_s, odds) for at_s, odds in recent[:-1]] + recent[-1:]
        self.beats = recent
        self.count = self.count + 1
        if self._interval_s() >= _FAST_S:
            self.fast_beats = 0
        elif self.fast_beats:
            self.fast_beats += 1
        else:
            self.fast_beats = len(recent)
            self.fast_since_s = recent[0][0]

    def weigh(self, ventricular: float) -> None:
        """Take the fibrillation network's probability that a second's window is not organised."""
        self.support = max(ventricular, 0.7 * self.support)

    def expire(self, time_s: float, lost_s: float) -> None:
        """End the run if its next beat is long overdue."""
        if self.beats and time_s - self.beats[-1][0] - lost_s > _BREAK_S:
            self.end()

    def end(self) -> None:
        """Forget the run."""
        self.pace_known_s = self.beats[-1][0] if self.beats else self.pace_known_s
        self.beats = []
        self.count = 0
        self.fast_beats = 0
        self.spared = 0

    def is_credible(self) -> bool:
        """Whether the run should show."""
        if len(self.beats) < 2:
            return False
        odds = _mean(self.beats)
        return (self.support > _SUPPORTED and odds > _LIKELY) or (
            self._is_sudden() and odds > _SURE
        )

    def is_new_normal(self) -> bool:
        """Whether it is only the wearer's old rhythm in a new shape."""
        is_explained = not self._is_sudden() or self._interval_s() < _ALWAYS_SUPPORTED_S
        return self.count >= _LONG and self.support < _UNSUPPORTED and is_explained

    def _is_sudden(self) -> bool:
        interval_s = self._interval_s()
        return self.pace_s > 0 and not _SUDDEN < interval_s / self.pace_s < 1 / _SUDDEN

    def _interval_s(self) -> float:
        if len(self.beats) < 2:
            return _FAST_S
        return (self.beats[-1][0] - self.beats[0][0]) / (len(self.beats) - 1)


def _mean(beats: list[tuple[float, float]]) -> float:
    return sum(odds for _, odds in beats) / len(beats)
