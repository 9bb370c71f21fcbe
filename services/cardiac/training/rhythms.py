"""Clean ECG with known beats: real stretches, re-timed trains, pauses and fibrillation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from ..features import ECG_HZ
from .artefacts import Signal, drift
from .people import Person

_WIDE = list("LRVFE/fQ")


@dataclass
class CleanStrip:
    """ECG with an R wave of about 1, its beats in samples, and whether it is fast and wide.

    `chaos` is 1 for yes, 0 for no and -1 where either answer would do.
    """

    ecg: Signal
    beats: Signal
    chaos: Signal


@jit("void(float64[::1], float64[::1], float64, float64)")
def add_waves(ecg: Signal, centres: Signal, width: float, height: float) -> None:
    """Add a Gaussian wave at each centre, in samples."""
    for centre in centres:
        for at in range(max(0, int(centre - 4 * width)), min(len(ecg), int(centre + 4 * width))):
            ecg[at] += height * np.exp(-0.5 * ((at - centre) / width) ** 2)


@jit("void(float64[::1], float64[::1], float64[::1], float64[::1], float64, float64)")
def paste(
    ecg: Signal, beats: Signal, source: Signal, origins: Signal, reach: float, squeeze: float
) -> None:
    """Copy beats to new times. All but the QRS complex is squeezed, as at a fast rate."""
    for beat, origin in zip(beats, origins):  # noqa: B905
        for at in range(max(0, int(beat - reach)), min(len(ecg), int(beat + 2 * reach))):
            offset = at - beat
            offset += np.sign(offset) * max(0.0, abs(offset) - 12) * (squeeze - 1)
            taper = min(1.0, (offset + reach) / 10, (2 * reach - offset) / 16)
            left = int(origin + offset)
            if taper > 0 and 0 <= left < len(source) - 1:
                part = origin + offset - left
                ecg[at] += taper * ((1 - part) * source[left] + part * source[left + 1])


def r_height(ecg: Signal, beats: Signal) -> float:
    """The median height of the complexes at the given samples."""
    near = np.clip(beats.astype(int)[:, None] + np.arange(-12, 13), 0, len(ecg) - 1)
    heights = np.sort(np.abs(ecg[near]).max(axis=1))
    return float(heights[len(heights) // 2]) + 1e-6


def _real(
    rng: np.random.Generator, person: Person, samples: int, stretch: float, odd: bool
) -> tuple[CleanStrip, NDArray[np.str_]]:
    beats = person.beats
    span = samples / stretch
    centre = rng.integers(len(beats))
    if odd:  # Of many beats, take one that differs from its neighbour in kind or in timing.
        some = rng.integers(2, len(beats), 40)
        change = np.log((beats[some] - beats[some - 1]) / (beats[some - 1] - beats[some - 2]))
        centre = some[
            np.argmax(np.abs(change) + (person.symbols[some] != person.symbols[some - 1]))
        ]
    start = int(np.clip(beats[centre] - span * rng.uniform(0.3, 0.8), 0, beats[-1] - span - 4))
    angle = rng.normal(0, 0.25) if rng.random() < 0.6 else rng.uniform(0, np.pi)
    mixed = (
        np.array([np.cos(angle), np.sin(angle)]) @ person.leads[:, start : start + int(span) + 3]
    )
    ecg = np.interp(np.arange(samples) / stretch, np.arange(len(mixed)), mixed)
    inside = slice(*np.searchsorted(beats, [start, start + span]))
    moved = (beats[inside] - start) * stretch
    chaos = np.zeros(samples)
    for first, last in np.clip((person.flutter - start) * stretch, 0, samples).astype(int):
        chaos[first:last] = 1 if stretch < 1.4 else -1
    ecg /= r_height(ecg, moved) if len(moved) else 1
    return CleanStrip(ecg, moved, chaos), person.symbols[inside]


def real_strip(rng: np.random.Generator, person: Person, samples: int) -> CleanStrip:
    """A recorded stretch in a random mix of its leads, played faster or slower."""
    low, high = ((0.85, 1.2), (0.6, 1.8), (0.38, 3.0))[rng.choice(3, p=(0.5, 0.43, 0.07))]
    stretch = np.exp(rng.uniform(np.log(low), np.log(high)))
    strip, symbols = _real(rng, person, samples, stretch, odd=rng.random() < 0.4)
    beats = strip.beats
    fast = np.diff(beats) < 0.45 * ECG_HZ
    for at in beats[1:][fast & np.isin(symbols[1:], _WIDE) & (symbols[1:] == symbols[:-1])]:
        strip.chaos[max(0, int(at) - ECG_HZ) : int(at) + ECG_HZ] = -1
    return strip


def _beat_train(rng: np.random.Generator, samples: int, rate_bpm: float) -> Signal:
    spread = rng.choice((0.0, 0.02, 0.05, 0.22))
    intervals = 60 / rate_bpm * np.exp(rng.normal(0, spread, samples // 40))
    beats = (np.cumsum(np.maximum(intervals, 0.24)) - rng.random() * intervals[0]) * ECG_HZ
    return np.asarray(beats[beats < samples])


def retimed_strip(
    rng: np.random.Generator, person: Person, samples: int, rate_bpm: float | None = None
) -> CleanStrip:
    """A person's beats at a rate, or at 18 to 230 bpm. Fast ventricular ones are a tachycardia."""
    real, symbols = _real(rng, person, 10 * ECG_HZ, rng.uniform(0.85, 1.15), odd=True)
    source = real.ecg
    origins = real.beats
    if rate_bpm is None:
        ranges_bpm = ((18, 45), (45, 150), (150, 230))
        rate_bpm = rng.uniform(*ranges_bpm[rng.choice(3, p=(0.35, 0.2, 0.45))])
    room = np.minimum(np.diff(origins)[:-1] * 1.3, np.diff(origins)[1:])
    usable = np.flatnonzero(room > 0.5 * ECG_HZ) + 1
    if len(usable) == 0:
        return drawn_strip(rng, samples)
    kind = symbols[rng.choice(usable)]
    usable = usable[symbols[usable] == kind][: rng.choice((1, 20))]
    beats = _beat_train(rng, samples, rate_bpm)
    ecg = np.zeros(samples)
    reach = min(52.0, 0.36 * room[usable - 1].min())
    squeeze = max(1.0, rate_bpm / 80) ** rng.uniform(0, 1)
    if rng.random() < 0.3:  # Beats cut short, not laid over each other.
        reach = min(reach, 20 * ECG_HZ / rate_bpm * squeeze)
    paste(ecg, beats, source, origins[rng.choice(usable, len(beats))], reach, squeeze)
    chaos = 1 if kind == "V" and rate_bpm > 160 else -1 if kind in _WIDE and rate_bpm > 130 else 0
    return CleanStrip(ecg / r_height(ecg, beats), beats, np.full(samples, float(chaos)))


def drawn_strip(rng: np.random.Generator, samples: int) -> CleanStrip:
    """Beats drawn from Gaussian waves, as simulators and test generators make them."""
    rate_bpm = rng.uniform(20, 220)
    beats = _beat_train(rng, samples, rate_bpm)
    ecg = np.zeros(samples)
    pace = min(1.2, np.sqrt(60 / rate_bpm))
    width = rng.uniform(1.5, 4)
    for offset, wave_width, height in (
        (-rng.uniform(28, 44) * pace, rng.uniform(3, 6), rng.uniform(0, 0.25)),
        (-2.5 * width, width, -rng.uniform(0, 0.2)),
        (0, width, 1.0),
        (2.5 * width, width, -rng.uniform(0, 0.5)),
        (rng.uniform(45, 65) * pace, rng.uniform(7, 14) * pace, rng.uniform(-0.2, 0.5)),
    ):
        add_waves(ecg, beats + offset, wave_width, height)
    return CleanStrip(ecg, beats, np.zeros(samples))


def fibrillation(rng: np.random.Generator, samples: int) -> CleanStrip:
    """Ventricular flutter or fibrillation: a wave of 2.7 to 8 Hz that wavers in pace and height."""
    disorder = rng.random()
    pace = 1 + 0.9 * disorder * (drift(rng, samples, rng.uniform(0.1, 0.6)) - 0.5)
    phase = np.cumsum(2 * np.pi * rng.uniform(2.7, 8) / ECG_HZ * pace)
    ecg = np.sin(phase)
    for harmonic in (2, 3):
        ecg += rng.uniform(0, 0.8) / harmonic * np.sin(harmonic * phase + rng.uniform(0, 7))
    if rng.random() < 0.4:
        ecg += disorder * np.sin(phase * rng.uniform(0.7, 1.4))
    ecg *= 1 - 0.9 * disorder * drift(rng, samples, rng.uniform(0.2, 1.5))
    return CleanStrip(ecg * rng.uniform(0.15, 1.1), np.empty(0), np.ones(samples))


def standstill(rng: np.random.Generator, samples: int) -> CleanStrip:
    """No beats: a flat line, or P waves that nothing answers."""
    ecg = np.full(samples, rng.normal(0, 0.15) * (rng.random() < 0.4))
    if rng.random() < 0.5:
        waves = _beat_train(rng, samples, rng.uniform(45, 120))
        add_waves(ecg, waves, rng.uniform(3.8, 7), rng.uniform(0.04, 0.25))
    return CleanStrip(ecg, np.empty(0), np.zeros(samples))


def reshape_waves(rng: np.random.Generator, strip: CleanStrip) -> None:
    """Make T waves tall, P waves peaked or blocked, and single beats larger or smaller."""
    ecg = strip.ecg
    beats = strip.beats
    if len(beats) < 3:
        return
    pace = min(1.2, np.sqrt((beats[-1] - beats[0]) / (len(beats) - 1) / ECG_HZ))
    if rng.random() < 0.2:
        height = rng.uniform(-0.7, 1.3)
        add_waves(ecg, beats + rng.uniform(45, 70) * pace, rng.uniform(6, 12) * pace, height)
    if rng.random() < 0.2:
        waves = beats - rng.uniform(28, 55) * pace
        if rng.random() < 0.35:
            waves = _beat_train(rng, len(ecg), rng.uniform(50, 110))
        add_waves(ecg, waves, rng.uniform(3.2, 6), rng.uniform(-0.45, 0.6))
    if rng.random() < 0.3:
        gains = np.exp(rng.normal(0, rng.uniform(0.1, 0.55), len(beats)))
        ecg *= np.interp(np.arange(len(ecg)), beats, gains)


def splice(first: CleanStrip, second: CleanStrip, at: int) -> CleanStrip:
    """Change from one rhythm to another, clear of the first one's QRS complexes."""
    close = first.beats[np.abs(first.beats - at) < 20]
    at = int(close[0]) + 24 if len(close) else at
    beats = np.concatenate([first.beats[first.beats < at], second.beats[second.beats >= at]])
    ecg = np.concatenate([first.ecg[:at], second.ecg[at:]])
    return CleanStrip(ecg, beats, np.concatenate([first.chaos[:at], second.chaos[at:]]))
