"""Follows a depth gauge: how fast the wearer rises or sinks, and for how long they have dived.

A gauge may sample only every 10 s, and each sample then holds until the next. So rates are taken
between the seconds that brought a sample, whose spacing is learnt from the changes of the value.
"""

from math import copysign
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from buddyline.dives import LONGEST_UNSEEN_S, SURFACED_S, UNDER_WATER_M

SUSTAINED_S = 12
"""A rate is spread over at least this long, so that a hop over a rock is no fast ascent."""
SLOW_SAMPLE_S = 10
"""With samples this far apart one step must do, as waiting for a second would take over 20 s."""
LONGEST_RATE_S = 30
LONGEST_SAMPLE_S = 60
RESOLUTION_M = 0.1
FASTEST_M_PER_S = 3.0
"""A diver with a full lift bag is slower. A lone step at this speed is the gauge's fault."""
SWELL_MEMORY_S = 90
SWELL_HALF_PERIOD_S = 4
SWELL_PER_BEND = 1.6
"""From the bend that a fifth of them pass to the swell's height, for periods of 6 to 14 s."""
HIGHEST_SWELL_M = 2.5
_REMEMBERED_STEPS = 9


class Sample(NamedTuple):
    time_s: int
    depth_m: float


class DepthGauge(msgspec.Struct, array_like=True):
    samples: list[Sample] = []
    """Those of the last minute."""
    changed_s: int | None = None
    steps_s: list[int] = []
    """The times between the last changes of the value."""
    bends: list[Sample] = []
    """How far recent samples lay off the straight line between their neighbours."""
    jump: float = 0.0
    """1 or -1 if the last change was too fast to believe."""
    began_s: int | None = None
    under_s: int = 0
    """The last second under water."""

    def read(self, time_s: int, depth_m: float | None) -> dict[str, float]:
        """The fields of this second's result."""
        fields = {}
        if depth_m is not None:
            self._take(time_s, depth_m)
            fields["ascent_m_per_min"], fields["descent_m_per_min"] = self._rates_m_per_min()
        if depth_m is not None and depth_m > UNDER_WATER_M:
            self.began_s = time_s - 1 if self.began_s is None else self.began_s
            self.under_s = time_s
        elif time_s - self.under_s >= (SURFACED_S if self._is_up() else LONGEST_UNSEEN_S):
            self.began_s = None
        if self.began_s is not None:
            fields["dive_s"] = time_s - self.began_s
        return fields

    def carried(self, start_s: int) -> "DepthGauge | None":
        """For the watch's next segment, so that a break in an upload hides no ascent."""
        follows = self.samples and self.samples[-1].time_s <= start_s
        return replace(self, began_s=None) if follows else None

    def _is_up(self) -> bool:
        return not self.samples or self.samples[-1].depth_m <= UNDER_WATER_M

    def _spacing_s(self) -> int:
        """Equal samples hide a step, so the short times between changes are the true ones."""
        steps_s = sorted(self.steps_s)
        return steps_s[(len(steps_s) - 1) // 3] if steps_s else SLOW_SAMPLE_S

    def _take(self, time_s: int, depth_m: float) -> None:
        last = self.samples[-1] if self.samples else None
        if last and depth_m == last.depth_m:
            if time_s - last.time_s < self._spacing_s():
                return
            self.jump = 0.0
        elif last:
            if self.changed_s is not None and time_s - self.changed_s <= LONGEST_SAMPLE_S:
                self.steps_s = [*self.steps_s, time_s - self.changed_s][-_REMEMBERED_STEPS:]
            self._redate_held(time_s)
            self.changed_s = time_s
            self._drop_past_at_a_jump(time_s, depth_m)
        self.samples = [own for own in self.samples if time_s - own.time_s <= LONGEST_SAMPLE_S]
        self.samples.append(Sample(time_s, depth_m))
        self._note_bend()

    def _redate_held(self, time_s: int) -> None:
        """A held value that was taken for a sample cannot have been one just before this one."""
        held_s, held_m = self.samples[-1]
        sampled_s = max(time_s - self._spacing_s(), self.changed_s or self.samples[0].time_s)
        if held_s > sampled_s:
            self.samples = [own for own in self.samples if own.time_s < sampled_s]
            self.samples.append(Sample(sampled_s, held_m))

    def _drop_past_at_a_jump(self, time_s: int, depth_m: float) -> None:
        """Two jumps the same way are believed, so that no ascent is too fast to be seen."""
        last = self.samples[-1]
        change_m = depth_m - last.depth_m
        is_jump = abs(change_m) > FASTEST_M_PER_S * (time_s - last.time_s)
        jump = copysign(is_jump, change_m)
        if jump and jump != self.jump:
            self.samples = []
        self.jump = jump

    def _note_bend(self) -> None:
        last = self.samples[-1]
        middle = self._sample_before(last)
        first = middle and self._sample_before(middle)
        self.bends = [own for own in self.bends if last.time_s - own.time_s <= SWELL_MEMORY_S]
        if first and middle:
            share = (middle.time_s - first.time_s) / (last.time_s - first.time_s)
            straight_m = first.depth_m + share * (last.depth_m - first.depth_m)
            self.bends.append(Sample(last.time_s, middle.depth_m - straight_m))

    def _sample_before(self, later: Sample) -> Sample | None:
        latest_s = later.time_s - SWELL_HALF_PERIOD_S
        return next((own for own in reversed(self.samples) if own.time_s <= latest_s), None)

    def _swell_m(self) -> float:
        """Waves bend the profile both ways all the time. A diver's turn bends it briefly."""
        bends_m = sorted(own.depth_m for own in self.bends) or [0.0]
        fifth = len(bends_m) // 5
        bend_m = max(0.0, min(-bends_m[fifth], bends_m[-1 - fifth]))
        return min(SWELL_PER_BEND * bend_m, HIGHEST_SWELL_M)

    def _rates_m_per_min(self) -> tuple[float, float]:
        """The fastest rise and fall from any recent sample to the newest."""
        now_s, now_m = self.samples[-1]
        doubt_m = RESOLUTION_M + self._swell_m()
        least_s = SLOW_SAMPLE_S if self._spacing_s() >= SLOW_SAMPLE_S else SUSTAINED_S
        ascent = 0.0
        descent = 0.0
        for then_s, then_m in reversed(self.samples[:-1]):
            per_min = 60 / max(now_s - then_s, least_s)
            ascent = max(ascent, (then_m - now_m - doubt_m) * per_min)
            descent = max(descent, (now_m - then_m - doubt_m) * per_min)
            if now_s - then_s >= LONGEST_RATE_S:
                break
        # The first step down from the surface may have taken a whole minute.
        return round(ascent, 1), round(descent, 1) if self.steps_s else 0.0
