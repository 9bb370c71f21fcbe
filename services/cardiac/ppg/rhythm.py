"""Judges a run of pulses: whether it is a heart's, which pulses to trust, and their rate."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from .pulses import WINDOW_S, Pulse

# Filtered noise reaches a likeness of about 0.65 and a clean pulse 0.95.
_ALIKE = 0.7
_CLEAN = 0.92
_MIN_SCORE = 0.82
_MIN_COUNTED_S = 0.45 * WINDOW_S
# Ratios to the usual interval: one that may hide a weak pulse, and one that is a pause.
_LONG = 1.3
_PAUSE = 1.55
_LATEST_DICROTIC_S = 0.44
_MIN_JITTER_S = 0.003


class PulseRhythm(NamedTuple):
    """What the pulses of one window say."""

    rate_bpm: float | None = None
    quality: float = 0.0
    is_pulse: bool = False
    """They repeat one shape, and it is not a sine."""
    is_ambiguous: bool = False
    """The heart may beat much more often than they show."""
    is_sine: bool = False
    """They repeat without overtones, as a flickering lamp does."""
    is_alive: bool = False
    """They are a pulse whose timing varies, as no machine's does."""


def judge(pulses: Sequence[Pulse]) -> PulseRhythm:
    """Give 60 / the mean interval of `pulses`, if they deserve it, and how far they do."""
    timed = [pulse for pulse in pulses if math.isfinite(pulse.interval_s)]
    if not timed:
        return PulseRhythm()
    likeness = median(pulse.likeness for pulse in timed)
    changes_s = [abs(b.interval_s - a.interval_s) for a, b in pairwise(timed)]
    usual_s = median(pulse.interval_s for pulse in timed)
    # Noise may keep a shape or a rhythm for a while, but hardly both.
    steady = sum(change < 0.12 * usual_s for change in changes_s) / max(len(changes_s), 4)
    score = likeness + 0.2 * (steady - 0.35)
    if likeness < _CLEAN + 0.04 and (len(timed) < 4 or score < _MIN_SCORE):
        return PulseRhythm(quality=max(0.0, min(0.3, likeness - 0.5)))
    # Noise alone adds overtones, so a rougher wave needs more of them.
    if median(pulse.overtone for pulse in timed) < min(0.16, 0.04 + 3.5 * (1 - likeness)):
        return PulseRhythm(is_sine=True)

    beats, counted_s = _count(pulses, usual_s, clean=likeness >= _CLEAN)
    ambiguous = _is_ambiguous(timed)
    enough = counted_s >= _MIN_COUNTED_S and beats >= 2 and not ambiguous
    quality = min(1.0, (likeness - 0.5) / 0.5) * math.sqrt(
        min(1.0, counted_s / (WINDOW_S - usual_s))
    )
    return PulseRhythm(
        rate_bpm=60 * beats / counted_s if enough else None,
        quality=quality if enough else min(quality, 0.3),
        is_pulse=True,
        is_ambiguous=ambiguous,
        is_alive=bool(changes_s) and median(changes_s) > _MIN_JITTER_S,
    )


def is_trustworthy(pulse: Pulse) -> bool:
    """Whether one pulse of a good rhythm is timed well enough to be a beat."""
    return pulse.likeness >= _ALIKE


def _is_ambiguous(timed: Sequence[Pulse]) -> bool:
    """Look for bigeminy and trigeminy: a weak pulse in most intervals, or repeated pauses."""
    doubled = sum(_LATEST_DICROTIC_S < pulse.weak_s < 0.6 * pulse.interval_s for pulse in timed)
    shortest_s = sorted(pulse.interval_s for pulse in timed)[len(timed) // 4]
    pauses = sum(
        pulse.interval_s > _PAUSE * shortest_s and pulse.likeness > _CLEAN for pulse in timed
    )
    return 2 * doubled >= len(timed) or pauses >= 3


def _count(pulses: Sequence[Pulse], usual_s: float, *, clean: bool) -> tuple[int, float]:
    """Count beats between well-shaped pulses. Where some were missed, the rhythm tells how many."""
    anchors = [index for index, pulse in enumerate(pulses) if pulse.likeness >= _ALIKE]
    beats = 0
    counted_s = 0.0
    for first, last in pairwise(anchors):
        span_s = sum(pulse.interval_s for pulse in pulses[first + 1 : last + 1])
        if math.isnan(span_s):
            continue
        cycles = span_s / usual_s
        if clean and last == first + 1 and cycles < 1.7:  # However irregular, it was seen.
            premature = cycles > _LONG and math.isfinite(pulses[last].weak_s)
            beats = beats + 1 + premature
            counted_s = counted_s + span_s
        elif 1 <= round(cycles) <= 4 and abs(cycles - round(cycles)) < 0.3:
            beats = beats + round(cycles)
            counted_s = counted_s + span_s
    return beats, counted_s
