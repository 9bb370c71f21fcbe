"""Follows a sensor that shows each breath: a belt, or a regulator's pressure turned upside down."""

from math import inf

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.v1.respiration_pb2 import Breath
from buddyline.v1.signals_pb2 import (
    QUALITY_FLAT,
    QUALITY_GAP,
    QUALITY_LEAD_OFF,
    QUALITY_NOISY,
    QUALITY_SATURATED,
)

from .breaths import find_breaths, summarise
from .curve import last_inhalation_s, noise_of, smooth
from .fusion import Estimate

RATE_HZ = 25
KEPT_S = 40  # At 4 a minute, the window's first breath began well before the window.
LEAST_SEEN_S = 15

_LEAST_QUALITY = 0.3
_CLEAR_QUALITY = 0.8
_APNOEA_SHARE = 0.12  # Near the clinical criterion, a fall in depth of nine tenths.
_LOST = (QUALITY_GAP, QUALITY_LEAD_OFF, QUALITY_NOISY)
_NO_BREATHS = np.empty((0, 4))
_DEAD_AFTER_S = 5  # A clipped belt rests at its rail for less.


class Tracker(msgspec.Struct):
    """The state of one sensor."""

    source: str
    samples: NDArray[np.float32] = msgspec.field(default_factory=lambda: np.empty(0, np.float32))
    """The seconds since the signal last failed, without those that were lost on the way."""
    lost_s: int = 0
    flat_s: int = 0
    depth: float = 0.0
    """This wearer's usual breath on this sensor; 0 until it has shown breathing."""
    interval_s: float = 0.0
    usual_quality: float = 0.35
    inhaled_s: float = -inf
    """When the last inhalation began."""
    peak_s: float = -inf
    """The peak of the last breath that was reported."""
    estimate: Estimate | None = None
    no_breath_s: float | None = None
    joined_s: int = KEPT_S
    """The seconds since samples were last joined across a gap."""

    @property
    def seen_s(self) -> int:
        """For how long the signal has been unbroken, up to `KEPT_S`."""
        return min(len(self.samples) // RATE_HZ, self.joined_s)

    def skip(self, seconds: int) -> None:
        """Time that was not seen adds nothing to a pause, and does not end one."""
        self.inhaled_s += seconds
        self.peak_s = -inf
        self.joined_s = 0

    @property
    def apnoea(self) -> bool:
        """No breath for 10 s, or for up to 20 s in someone who has been breathing slowly."""
        return (self.no_breath_s or 0) >= min(20.0, max(10.0, 1.5 * self.interval_s))


def track(tracker: Tracker, values: NDArray[np.float32], quality: int, time_s: int) -> list[Breath]:
    """Take the second that ends at `time_s`, and return the breaths that it completed."""
    was_dead = tracker.flat_s >= _DEAD_AFTER_S  # Then this second holds the jump back to life.
    tracker.lost_s = tracker.lost_s + 1 if quality in _LOST else 0
    at_rail = quality == QUALITY_SATURATED and np.ptp(values) <= 1e-3 * tracker.depth
    tracker.flat_s = tracker.flat_s + 1 if at_rail or quality == QUALITY_FLAT else 0
    tracker.estimate = tracker.no_breath_s = None
    if quality == QUALITY_GAP and tracker.lost_s > 1 and not was_dead:
        tracker.skip(1)
        return []
    if was_dead or tracker.lost_s > 1 or tracker.flat_s >= _DEAD_AFTER_S:
        tracker.samples = tracker.samples[:0]
        tracker.inhaled_s = -inf
        tracker.peak_s = -inf
        return []
    tracker.samples = _extended(tracker.samples, values, KEPT_S * RATE_HZ)
    tracker.joined_s = min(tracker.joined_s + 1, KEPT_S)
    if len(tracker.samples) < 5 * RATE_HZ:
        return []

    joined = curve = smooth(tracker.samples, RATE_HZ)
    if (unbroken := tracker.seen_s * RATE_HZ) <= len(joined) - RATE_HZ:
        curve = joined[-unbroken:]
    breaths = _NO_BREATHS
    if tracker.seen_s >= 5:
        breaths = _measure(tracker, curve, _APNOEA_SHARE * tracker.depth)
    if not tracker.depth:
        return []
    _time_the_pause(tracker, joined, time_s)
    if (tracker.no_breath_s or 0) > KEPT_S and curve is joined:
        _look_for_shallow_breaths(tracker, curve)
    return _unreported(tracker, breaths, time_s)


@jit("float32[::1](float32[::1], float32[::1], int64)")
def _extended(
    samples: NDArray[np.float32], values: NDArray[np.float32], most: int
) -> NDArray[np.float32]:
    """Append values, bridging a missing one with the one before it."""
    kept = samples[max(0, len(samples) + len(values) - most) :]
    out = np.empty(len(kept) + len(values), np.float32)
    skipped = 0
    for index in range(len(kept)):
        out[index] = kept[index]
    for index in range(len(kept), len(out)):
        out[index] = values[index - len(kept)]
        if not np.isfinite(out[index]):
            if index == skipped:
                skipped += 1
            else:
                out[index] = out[index - 1]
    return out[skipped:]


def _measure(tracker: Tracker, curve: NDArray[np.float64], least: float) -> NDArray[np.float64]:
    breaths, depth = find_breaths(curve, RATE_HZ, least, tracker.source == "regulator")
    if depth < 1.5 * noise_of(tracker.samples):
        return breaths[:0]
    if (seen_s := tracker.seen_s) < LEAST_SEEN_S:
        return breaths
    rate_per_min, quality, inhale_s, exhale_s = summarise(breaths, float(seen_s))
    # Drift looks like breathing now and then, so a sensor with a poor record has to be clearer.
    tracker.usual_quality += (quality - tracker.usual_quality) / 60
    if quality >= max(_LEAST_QUALITY, _CLEAR_QUALITY - tracker.usual_quality):
        tracker.estimate = Estimate(tracker.source, rate_per_min, quality, inhale_s, exhale_s)
        tracker.interval_s = 60 / rate_per_min
        # Slow to rise, so that a burst of movement does not make the breaths after it look absent.
        change = min(depth / (tracker.depth or depth), 2.0)
        tracker.depth = (tracker.depth or depth) * change ** (1 / 120 if change > 1 else 1 / 40)
    return breaths


def _time_the_pause(tracker: Tracker, curve: NDArray[np.float64], time_s: int) -> None:
    ago_s = last_inhalation_s(curve, RATE_HZ, _APNOEA_SHARE * tracker.depth)
    tracker.inhaled_s = max(tracker.inhaled_s, time_s + ago_s)
    if tracker.inhaled_s == -inf and (length_s := len(curve) // RATE_HZ) >= LEAST_SEEN_S:
        tracker.inhaled_s = time_s - length_s  # No breath since the signal came back.
    if tracker.inhaled_s > -inf and tracker.flat_s < 3 and not tracker.lost_s:
        tracker.no_breath_s = time_s - tracker.inhaled_s


def _look_for_shallow_breaths(tracker: Tracker, curve: NDArray[np.float64]) -> None:
    """A slipped belt shows small but clean breaths. Take them, unless they could be a pulse."""
    least = 0.02 * tracker.depth
    breaths, depth = find_breaths(curve, RATE_HZ, least, tracker.source == "regulator")
    rate_per_min, quality, _, _ = summarise(breaths, tracker.seen_s)
    clean = quality > 0.75 and depth > 3 * noise_of(tracker.samples)
    if tracker.source == "belt" and clean and 8 <= rate_per_min <= 25:
        tracker.depth = depth


def _unreported(tracker: Tracker, breaths: NDArray[np.float64], time_s: int) -> list[Breath]:
    found = []
    for start_s, peak_s, depth, _ in breaths[-3:].tolist():
        # A peak settles once the smoothing no longer reaches past the curve's end.
        if -8 < peak_s < -0.6 and time_s + (start_s + peak_s) / 2 > tracker.peak_s:
            exhale_s = time_s + start_s - tracker.peak_s
            tracker.peak_s = time_s + peak_s
            found.append(
                Breath(
                    time_s=time_s,
                    peak_s=tracker.peak_s,
                    source=tracker.source,
                    inhale_s=peak_s - start_s,
                    exhale_s=exhale_s if 0 < exhale_s < KEPT_S else None,
                    depth=depth,
                )
            )
    return found
