"""Tells ventricular and paced beats from a wearer's usual ones."""

import msgspec
import numpy as np

from buddyline.stage.requests import Asking, Request

from .shapes import AFTER, BEFORE, blend, compare, describe_beat
from .window import Floats

KINDS = ("normal", "ventricular", "paced", "")
"""The network's classes. The last is a wave that is no beat, or too spoilt to tell."""
_FAMILIES = 5
_RELATED = 0.9
_ALIKE = 0.96
"""Correlations: from the first a beat joins a family, and from the second it may share its kind."""
_SAME_SIZE = 1.5
_FADE = 0.985
"""A family's weight halves in 45 beats without a member."""
_KNOWN = 4
_ASK_EVERY = 100
_ON_TIME = 0.85
_NO_SHAPE = np.zeros(BEFORE + AFTER, np.float32)


class BeatVerdict(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """What one beat is, and what it shows of the atria."""

    kind: str = ""
    ventricular: float = 0.0
    """The probability."""
    p_likeness: float = np.nan
    p_height: float = np.nan
    is_usual: bool = False
    """It is just like the wearer's other normal beats."""


NO_VERDICT = BeatVerdict()


class Family(msgspec.Struct, array_like=True):
    """Beats of one shape."""

    shape_mv: Floats
    odds: list[float]
    """The mean probability of each of `KINDS`."""
    members: int = 0
    weight: float = 0.0
    interval_s: float = 0.0
    unasked: int = 0

    def standing(self) -> float:
        """The family with the most is the wearer's usual one."""
        return self.weight * (self.odds[0] + self.odds[2]) ** 3


class Families(msgspec.Struct):
    """The wearer's recent shapes, the usual one first.

    The network is asked only about a beat that is new, early or unlike its family.
    """

    known: list[Family] = []

    def judge(
        self, ecg_mv: Floats, at: int, interval_s: float, spike_mv: float, model: str
    ) -> Asking[BeatVerdict]:
        """Take the beat at a sample of a window, `interval_s` after the one before it."""
        family, likeness, at = self._nearest(ecg_mv, at)
        usual = self.known[0] if self.known and self.known[0].members > 1 else None
        is_plain = (
            family is not None
            and likeness > _ALIKE
            and family.members >= _KNOWN
            and family.unasked < _ASK_EVERY
            and interval_s > _ON_TIME * family.interval_s
            and family.odds[2 if spike_mv else 0] > 0.9
        )
        if family and is_plain:
            odds = family.odds
            family.unasked += 1
        else:
            shape_mv, usual_s = (usual.shape_mv, usual.interval_s) if usual else (_NO_SHAPE, 0.0)
            waves, facts = describe_beat(ecg_mv, at, shape_mv, interval_s, usual_s, spike_mv)
            answer = yield Request(model, {"waves": waves[None], "facts": facts[None]})
            if answer is None:
                return NO_VERDICT
            odds = answer.outputs["probabilities"][0].tolist()
            family = family or self._found(odds)
            share = max(0.15, 1 / (family.members + 1))
            family.odds = [
                old + share * (new - old) for old, new in zip(family.odds, odds, strict=True)
            ]
            family.unasked = 0
            if likeness > _ALIKE:
                odds = [(own + kin) / 2 for own, kin in zip(odds, family.odds, strict=True)]
        p_likeness, p_height = self._join(family, ecg_mv, at, interval_s, odds[1] < 0.5)
        surest = max(odds)
        kind = KINDS[odds.index(surest)] if surest > 0.5 else ""
        if family.members < _KNOWN:
            return BeatVerdict(kind, odds[1])
        return BeatVerdict(kind, odds[1], p_likeness, p_height, likeness > _ALIKE and odds[1] < 0.1)

    def forget(self) -> None:
        """Let the next beats become the usual ones."""
        self.known = []

    def _nearest(self, ecg_mv: Floats, at: int) -> tuple[Family | None, float, int]:
        """The family of a beat, if any, their likeness, and the sample at which they fit best."""
        best: tuple[Family | None, float, int] = (None, _RELATED, at)
        for family in self.known:
            likeness, size, near = compare(ecg_mv, at, family.shape_mv)
            if likeness > best[1] and 1 / _SAME_SIZE < size < _SAME_SIZE:
                best = family, likeness, near
                if likeness > _ALIKE:
                    break
        return best

    def _found(self, odds: list[float]) -> Family:
        if len(self.known) == _FAMILIES:
            del self.known[min(range(1, _FAMILIES), key=lambda index: self.known[index].weight)]
        self.known.append(Family(_NO_SHAPE.copy(), odds))
        return self.known[-1]

    def _join(
        self, family: Family, ecg_mv: Floats, at: int, interval_s: float, fades: bool
    ) -> tuple[float, float]:
        """The usual beat does not fade in a ventricular run, or the run would become usual."""
        family.members += 1
        share = max(0.1, 1 / family.members)
        if 0 < interval_s < 3:
            family.interval_s += (interval_s - family.interval_s) * (
                share if family.interval_s else 1
            )
        for other in self.known if fades else (family,):
            other.weight *= _FADE
        family.weight += 1
        if family is not self.known[0] and family.standing() > self.known[0].standing():
            self.known.sort(key=Family.standing, reverse=True)
        return blend(ecg_mv, at, family.shape_mv, share)
