"""Counts the time in which an ECG would have shown a beat, and showed none."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from .beats import FAINTEST_HEIGHT_MV, Chain, Complexes
from .window import Window, count_sharp_waves, median_slope, tallest_hump

_HUMP = 0.03
"""A P or T wave has at least this share of its QRS complex's height."""
_HUMP_ABOVE_NOISE = 5
_HUMP_LASTS_S = 5
_STEADY = 0.6
"""A silence is not trusted if the line swings by this share of a complex's height in a second."""
_RESUMING_S = 2
"""An ECG that begins anew shows this much silence of its own before an earlier one is added."""
_PAUSE_S = 2.5


class Silence(msgspec.Struct):
    """Noise ends a silence, because it may hide a beat. A gap only pauses it."""

    length_s: float = 0.0
    ended_s: float = 0.0
    """The length of a pause that a beat ended in this second."""
    hump_s: int = -(10**9)
    """The last second with a P or T wave whose beat was not seen."""

    def go_on(self, seen_s: float) -> None:
        """Begin a second, of which so much arrived."""
        self.length_s = self.length_s + seen_s
        self.ended_s = 0.0

    def end(self, seen_since_s: float, *, is_whole: bool) -> None:
        """Take a beat of this second. The pause before it `is_whole` if no gap lies in it."""
        if is_whole and self.length_s - seen_since_s >= _PAUSE_S:
            self.ended_s = self.length_s - seen_since_s
        self.length_s = seen_since_s

    def look_for_humps(
        self, window: Window, beats_at: NDArray[np.float64], usual: Complexes, chain: Chain
    ) -> None:
        """Note the waves of beats that fell into a gap."""
        hump_mv = tallest_hump(window.ecg_mv, window.blind, beats_at)
        least_mv = _HUMP * usual.height_mv
        noise_mv = _HUMP_ABOVE_NOISE * median_slope(window.ecg_mv, window.blind)
        if hump_mv > max(least_mv, noise_mv):
            self.hump_s = window.time_s
        if self.hump_s == window.time_s or noise_mv > 4 * least_mv:
            chain.wavy_s = window.time_s

    def is_doubtful(self, window: Window, range_mv: float, usual: Complexes) -> bool:
        """Whether the line sways, or shows complexes too faint for a detector used to more."""
        if range_mv > _STEADY * (usual.height_mv or FAINTEST_HEIGHT_MV):
            return True
        if self.length_s < _PAUSE_S or len(window.spikes):
            return False
        return count_sharp_waves(window.ecg_mv, window.blind) >= 3

    def may_be_loss(self, time_s: int, first_s: int, beat_s: float, chain: Chain) -> bool:
        """Whether the silence since `beat_s` may be the link's, on an ECG that began at `first_s`.

        Losses can fall in step with the beats. Then the gaps lie where beats were due, and P or T
        waves show between them.
        """
        if beat_s < first_s and time_s - first_s < _RESUMING_S:
            return True
        if time_s - self.hump_s >= _HUMP_LASTS_S or not chain.gaps.between(beat_s, time_s):
            return False
        interval_s = chain.interval_s if beat_s > first_s else 0.0
        return chain.gaps.could_hide_rhythm(max(beat_s, first_s), time_s, interval_s)
