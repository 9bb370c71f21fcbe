"""Simulated routines of standing, sitting, lying and walking, for training without restricted data.

No freely usable set has changes of posture. So these are played by a rigid trunk that leans, rolls
and changes height, and real recordings of resting and of gait are laid over it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from buddyline.evaluation.labelled import Span
from buddyline.evaluation.motion_sets import STANDARD_GRAVITY, MotionTrial

from ..window import INPUT_HZ
from .augment import Array, resampled

_LENGTH_S = 240
_PITCH, _ROLL, _HEIGHT, _FORWARD = range(4)
_NEXT = {
    "standing": ("sitting", "sitting", "sitting", "lying", "walking"),
    "walking": ("sitting", "sitting", "standing", "standing", "lying"),
    "sitting": ("standing", "standing", "walking", "lying"),
    "lying": ("sitting", "sitting", "standing", "walking"),
}
_NEXT_ON_FOOT = {"standing": ("walking",), "walking": ("standing",)}


def routine(
    real: Mapping[str, Sequence[MotionTrial]], name: str, seed: int, *, on_foot: bool = False
) -> MotionTrial:
    """Four minutes of one wearer. `real` has chest recordings, with x up, of each posture."""
    body = _Body(np.random.default_rng([seed, *name.encode()]), real)
    posture = "standing"
    while body.now_s < _LENGTH_S - 30:
        body.stay(posture)
        following = str(body.rng.choice((_NEXT_ON_FOOT if on_foot else _NEXT)[posture]))
        body.change(posture, following)
        posture = following
    body.stay(posture)
    return MotionTrial(name, name, INPUT_HZ, {"chest": body.acceleration_g()}, tuple(body.spans))


def _during(start_s: float, takes_s: float) -> tuple[slice, Array]:
    """The samples of a movement, and how much of it is done at each."""
    first = int(start_s * INPUT_HZ)
    count = int(takes_s * INPUT_HZ)
    return slice(first, first + count), np.arange(count) / count


@dataclass
class _Body:
    rng: np.random.Generator
    real: Mapping[str, Sequence[MotionTrial]]
    now_s: float = 0.0
    spans: list[Span] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.course = np.zeros((4, _LENGTH_S * INPUT_HZ))
        """Forward pitch and roll in degrees; height and forward travel in metres."""
        self.effort_g = np.zeros(_LENGTH_S * INPUT_HZ)
        self.climb_m_s = np.zeros(_LENGTH_S * INPUT_HZ)
        self.texture_g = np.zeros((_LENGTH_S * INPUT_HZ, 3))
        self.is_waist = self.rng.random() < 0.6

    def stay(self, posture: str) -> None:
        """Walk, or rest and perhaps fidget, bend or turn over."""
        between = self.rng.uniform
        start_s = self.now_s
        is_brief = start_s > 0 and posture != "walking" and self.rng.random() < 0.25
        self.now_s += between(0.7, 4) if is_brief else between(4, 11)
        self.spans.append(Span(start_s, self.now_s, posture))
        self._lay_over(posture, start_s, self.now_s)
        if is_brief:
            return
        at_s = between(start_s, self.now_s - 4)
        if posture == "walking":
            self._lean(at_s, 4, between(-5, 15))
            if self.rng.random() < 0.5:
                self._take_stairs(start_s + between(0, 1), self.now_s - between(0, 1))
        elif (kind := self.rng.random()) < 0.25:
            self._strain(at_s, between(0.5, 4), between(0.01, 0.1))
            self._lean(at_s, between(1, 4), between(-10, 15))
        elif kind < 0.45 and posture == "lying":
            self._move(_ROLL, at_s, between(1.5, 3), between(-90, 90))
            self._strain(at_s, 3, between(0.03, 0.12))
        elif kind < 0.45 and posture == "sitting":
            self._move(_PITCH, at_s, between(1, 3), between(-30, 20))
            self._strain(at_s, 2, between(0.01, 0.06))
        elif kind < 0.7 and posture == "standing":
            self._stoop(at_s, between(1.8, 4))

    def change(self, old: str, new: str) -> None:
        """Go from one posture to another, and label the change."""
        start_s = self.now_s
        was_up = old in ("standing", "walking")
        is_up = new in ("standing", "walking")
        if was_up and is_up:
            self._set_off_or_stop(1 if new == "walking" else -1)
            return
        if was_up:
            self._sit_down(is_on_the_way=new == "lying")
        if new == "lying":
            self._lie_back()
        if old == "lying":
            self._sit_up()
        if is_up:
            self._stand_up()
        names = {"standing": "stand", "walking": "stand", "sitting": "sit", "lying": "lie"}
        self.now_s += 0.4
        self.spans.append(Span(start_s, self.now_s, f"{names[old]}_to_{names[new]}"))

    def acceleration_g(self) -> Array:
        """What the sensor reads, up to now."""
        count = int(self.now_s * INPUT_HZ)
        pitch, roll, height, forward = self.course[:, :count]
        height = height + self.climb_m_s[:count].cumsum() / INPUT_HZ
        trunk = Rotation.from_euler("YX", np.column_stack([-pitch, roll]), degrees=True)
        above_hip_m = (
            self.rng.uniform(0.03, 0.15) if self.is_waist else self.rng.uniform(0.25, 0.45)
        )
        place_m = np.column_stack([height, 0 * height, forward]) + trunk.apply(
            [above_hip_m, 0, 0.1]
        )
        pull = np.gradient(np.gradient(place_m, axis=0), axis=0) * INPUT_HZ**2 / STANDARD_GRAVITY
        jostle = sum(
            share * gaussian_filter1d(self.rng.normal(size=(count, 3)), width, axis=0)
            for share, width in ((1.0, 1), (2.0, 4))
        )
        felt = trunk.inv().apply(pull + np.array([1.0, 0, 0]))
        return np.asarray(felt + self.texture_g[:count] + jostle * self.effort_g[:count, None])

    def _set_off_or_stop(self, sense: int) -> None:
        """People lean, shuffle and turn as they do, and a stair adds a rise or a dip."""
        between = self.rng.uniform
        self._lean(self.now_s - 1.5, between(1.5, 3), between(-5, 15))
        self._strain(self.now_s - 1, between(1.5, 4), between(0, 0.12))
        self._sway(_HEIGHT, self.now_s - 1.5, between(1, 2.5), self.rng.normal(0, 0.04))
        self._sway(_FORWARD, self.now_s - 1.5, 3, sense * between(-0.3, 0))

    def _sit_down(self, *, is_on_the_way: bool) -> None:
        between = self.rng.uniform
        if self.rng.random() < 0.4:  # A step or two to the seat.
            self._strain(self.now_s, 1.5, between(0.03, 0.15))
            self.now_s += between(0, 1)
        takes_s = 2.6 ** between(-0.4, 1)
        self._lean(self.now_s, 1.5 * takes_s, self._lean_deg())
        self._move(_HEIGHT, self.now_s + 0.1 * takes_s, takes_s, -between(0.22, 0.5))
        self._shift(self.now_s, 1.2 * takes_s, -between(0.1, 0.35))
        seated_deg = between(-45, 5) if self.is_waist else between(-25, 15)
        self._move(_PITCH, self.now_s + between(0.4, 0.9) * takes_s, takes_s, seated_deg)
        self._move(_ROLL, self.now_s + 0.5 * takes_s, takes_s, self.rng.normal(0, 6))
        self._strain(self.now_s, 1.8 * takes_s, between(0.02, 0.08))
        self._strain(self.now_s + 0.8 * takes_s, 0.6, between(0, 0.2))
        self.now_s += takes_s * (between(0.9, 1.5) if is_on_the_way else 1.5)

    def _stand_up(self) -> None:
        between = self.rng.uniform
        takes_s = 2.2 ** between(-0.6, 1)
        self._lean(self.now_s, 1.7 * takes_s, self._lean_deg())
        self._move(_PITCH, self.now_s, between(0.6, 1.5) * takes_s, self.rng.normal(0, 4))
        self._move(_ROLL, self.now_s, 1.5 * takes_s, self.rng.normal(0, 2))
        self._shift(self.now_s + 0.1 * takes_s, 1.2 * takes_s, between(0.1, 0.35))
        self._move(_HEIGHT, self.now_s + 0.55 * takes_s, takes_s, 0.0)
        self._strain(self.now_s, between(1.8, 2.8) * takes_s, between(0.02, 0.1))
        self.now_s += 1.6 * takes_s + 0.2

    def _lie_back(self) -> None:
        between = self.rng.uniform
        takes_s = between(1.2, 3.5)
        self._lean(self.now_s, 0.7 * takes_s, between(-10, 25))
        self._move(_PITCH, self.now_s + 0.2 * takes_s, takes_s, -between(72, 100))
        self._move(_ROLL, self.now_s, 0.6 * takes_s, between(-70, 70))
        self._move(_ROLL, self.now_s + 0.6 * takes_s, 0.8 * takes_s, between(-60, 60))
        self._strain(self.now_s, between(1.3, 2) * takes_s, between(0.03, 0.14))
        self.now_s += 1.4 * takes_s

    def _sit_up(self) -> None:
        between = self.rng.uniform
        takes_s = between(1.2, 3.2)
        self._move(_ROLL, self.now_s, 0.6 * takes_s, between(-70, 70))
        self._move(_ROLL, self.now_s + 0.6 * takes_s, 0.6 * takes_s, self.rng.normal(0, 6))
        self._move(_PITCH, self.now_s + 0.1 * takes_s, takes_s, between(-30, 10))
        self._lean(self.now_s + 0.6 * takes_s, 0.8 * takes_s, between(-10, 25))
        self._strain(self.now_s, between(1.3, 1.8) * takes_s, between(0.03, 0.14))
        self.now_s += between(1.0, 1.3) * takes_s

    def _take_stairs(self, start_s: float, end_s: float) -> None:
        """The end of a flight stops a descent, just as a seat does."""
        part, share = _during(start_s, end_s - start_s)
        ramp = np.minimum(1, np.minimum(share, 1 - share) * (end_s - start_s) / 0.8)
        self.climb_m_s[part] += self.rng.uniform(-0.35, 0.3) * ramp

    def _stoop(self, start_s: float, takes_s: float) -> None:
        """Bend to the floor and come back, which must not pass for sitting down."""
        self._lean(start_s, takes_s, self.rng.uniform(20, 105))
        self._sway(_HEIGHT, start_s, takes_s, -self.rng.uniform(0, 0.55))
        self._move(_PITCH, start_s, takes_s, self.rng.normal(0, 5))
        self._strain(start_s, takes_s, self.rng.uniform(0.02, 0.08))

    def _lean_deg(self) -> float:
        return self.rng.uniform(0, 50) if self.is_waist else self.rng.uniform(12, 70)

    def _move(self, axis: int, start_s: float, takes_s: float, to: float) -> None:
        """Bring one axis to a value, with the least jerk."""
        part, share = _during(start_s, takes_s)
        share **= self.rng.uniform(0.85, 1.25)
        by = to - self.course[axis, -1]
        self.course[axis, part] += by * share**3 * (10 - 15 * share + 6 * share**2)
        self.course[axis, part.stop :] += by

    def _shift(self, start_s: float, takes_s: float, by_m: float) -> None:
        self._move(_FORWARD, start_s, takes_s, self.course[_FORWARD, -1] + by_m)

    def _sway(self, axis: int, start_s: float, takes_s: float, by: float) -> None:
        """Go out and come back."""
        part, share = _during(start_s, takes_s)
        self.course[axis, part] += by * np.sin(np.pi * share) ** 2

    def _lean(self, start_s: float, takes_s: float, by_deg: float) -> None:
        self._sway(_PITCH, start_s, takes_s, by_deg)

    def _strain(self, start_s: float, takes_s: float, size_g: float) -> None:
        part, share = _during(start_s, takes_s)
        self.effort_g[part] += size_g * np.sin(np.pi * share)

    def _lay_over(self, posture: str, start_s: float, end_s: float) -> None:
        """Add a real recording of the posture, less gravity. A waist swings more than a chest."""
        take = self.real[posture][int(self.rng.integers(len(self.real[posture])))]
        rate_hz = take.rate_hz * self.rng.uniform(0.85, 1.15)
        needed = int((end_s - start_s + 2) * rate_hz)
        first = self.rng.integers(len(take.first_sensor) - needed)
        swing = resampled(take.first_sensor[first : first + needed], rate_hz, INPUT_HZ)
        swing -= swing.mean(axis=0)
        if posture == "walking":
            swing *= (
                2 ** self.rng.uniform(-0.7, 1.1)
                * np.r_[1, self.rng.uniform(1, 1 + self.is_waist, 2)]
            )
        part = slice(max(0, int((start_s - 0.5) * INPUT_HZ)), int((end_s + 0.5) * INPUT_HZ))
        count = part.stop - part.start
        edge = np.minimum(np.arange(count), np.arange(count)[::-1]) / INPUT_HZ
        fade = np.minimum(1, edge / self.rng.uniform(0.3, 2))
        self.texture_g[part] += swing[:count] * fade[:, None]
