"""Seven seconds of ECG with the kind of each beat, as recorded or built from real beats."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..features import ECG_HZ
from ..shapes import AFTER, BEFORE
from .artefacts import Signal, drift
from .rhythms import add_waves, fibrillation, paste

SAMPLES = 7 * ECG_HZ
UNKNOWN, NORMAL, VENTRICULAR, PACED, NO_BEAT = range(-1, 4)
ORGANISED, TACHYCARDIA, FIBRILLATION = range(3)
"""The classes of a window. Noise and silence count as organised."""
Labels = NDArray[np.int64]
_AROUND = np.arange(-BEFORE, AFTER)


@dataclass
class LabelledRecord:
    """A recording's leads, the sample and kind of each beat, and the class of each tenth second."""

    leads: NDArray[np.float64]
    beats: Labels
    kinds: Labels
    classes: Labels

    @cached_property
    def ordinary(self) -> Labels:
        """The places of the normal and paced beats that have room around them."""
        fits = (self.beats > BEFORE) & (self.beats < self.leads.shape[1] - AFTER)
        return np.flatnonzero(fits[1:] & np.isin(self.kinds[1:], (NORMAL, PACED))) + 1


@dataclass
class Strip:
    """One lead, its beats and their kinds, each sample's class, and the wearer's usual beat."""

    ecg: Signal
    beats: Labels
    kinds: Labels
    classes: Labels
    usual: Signal
    usual_s: float


def recorded(rng: np.random.Generator, source: LabelledRecord, centre: int) -> Strip:
    """The stretch around a sample, in a random mix of its leads, played faster or slower."""
    stretch = np.exp(np.clip(rng.normal(0, 0.11), -0.25, 0.22))
    span = int(SAMPLES / stretch) + 2
    start = int(np.clip(centre - span * rng.uniform(0.35, 0.65), 0, source.leads.shape[1] - span))
    angle = rng.normal(0, 0.2) if rng.random() < 0.5 else rng.uniform(0, np.pi)
    mix = np.array([np.cos(angle), np.sin(angle)]) if len(source.leads) > 1 else np.ones(1)
    at = np.arange(SAMPLES) / stretch
    ecg = np.interp(at, np.arange(span), mix @ source.leads[:, start : start + span])
    first, end = np.searchsorted(source.beats, [start, start + span - 2])
    usual, usual_s = _usual_beat(rng, source, int(first), mix)
    return Strip(
        ecg,
        np.rint((source.beats[first:end] - start) * stretch).astype(int),
        source.kinds[first:end].copy(),
        source.classes[(start + at.astype(int)) * 10 // ECG_HZ],
        np.interp(_AROUND / stretch, _AROUND, usual),
        usual_s * stretch,
    )


def _usual_beat(
    rng: np.random.Generator, source: LabelledRecord, first: int, mix: Signal
) -> tuple[Signal, float]:
    """The mean of some normal or paced beats before the beat `first`, or else after it."""
    beats = source.beats
    usable = source.ordinary
    if len(usable) < 3:
        return np.zeros(len(_AROUND)), 0.0
    end = max(int(np.searchsorted(usable, first)) - int(rng.choice((0, 0, 5, 40))), 8)
    some = usable[max(0, min(end, len(usable)) - rng.integers(3, 12)) : end]
    some = some[source.kinds[some] == source.kinds[some[-1]]]
    usual = mix @ source.leads[:, beats[some, None] + _AROUND].mean(axis=1)
    return usual - usual.mean(), min(2.0, float(np.mean(beats[some] - beats[some - 1])) / ECG_HZ)


def _train(rng: np.random.Generator, usual_s: float, run_bpm: float) -> tuple[Labels, Labels]:
    """Beats at a usual pace, with ventricular ones alone, in a short run or to the end."""
    count = 40
    kinds = np.full(count, NORMAL)
    intervals_s = usual_s * np.exp(rng.normal(0, rng.choice((0.01, 0.04, 0.18)), count))
    if run_bpm:
        first = int(rng.choice((0, int(rng.integers(1, 3 + int(3 / usual_s))))))
        run = slice(first, first + (rng.choice((1, 2, 5, 8, count)) if first else count))
        kinds[run] = VENTRICULAR
        pace = np.exp(rng.normal(0, rng.choice((0.01, 0.08)), count))
        intervals_s[run] = 60 / run_bpm * pace[run]
        intervals_s[run.stop : run.stop + 1] *= rng.uniform(1, 1.5)
    beats = (np.cumsum(np.maximum(intervals_s, 0.21)) - rng.random() * intervals_s[0]) * ECG_HZ
    return beats[beats < SAMPLES].astype(int), kinds[beats < SAMPLES]


def _classes(beats: Labels, kinds: Labels) -> Labels:
    classes = np.full(SAMPLES, ORGANISED)
    in_run = (kinds[1:] == VENTRICULAR) & (kinds[:-1] == VENTRICULAR)
    for first, end in zip(beats[:-1][in_run], beats[1:][in_run], strict=True):
        rate_bpm = 60 * ECG_HZ / (end - first)
        classes[first:end] = TACHYCARDIA if 120 < rate_bpm < 215 else UNKNOWN
    return classes


def _paces(rng: np.random.Generator) -> tuple[float, float]:
    """The usual interval, and the rate of a run or 0. Half of the rest are athletes' rates."""
    if rng.random() < 0.55:
        return rng.uniform(0.5, 1.2), rng.uniform(
            *((60, 100) if rng.random() < 0.1 else (100, 230))
        )
    return rng.uniform(*((0.22, 0.5) if rng.random() < 0.6 else (0.5, 2.0))), 0.0


def rebuilt(rng: np.random.Generator, normal: Strip, ectopic: Strip) -> Strip:
    """One strip's usual beat at a new pace, with runs of a ventricular beat of another strip."""
    usual_s, run_bpm = _paces(rng)
    room = (ectopic.beats > 110) & (ectopic.beats < SAMPLES - 110)
    origins = ectopic.beats[room & (ectopic.kinds == VENTRICULAR)]
    beats, kinds = _train(rng, usual_s, run_bpm if len(origins) else 0.0)
    ecg = np.zeros(SAMPLES)
    own = beats[kinds == NORMAL].astype(float)
    squeeze = max(1.0, 0.75 / usual_s) ** rng.uniform(0.4, 1)
    usual = normal.usual - np.median(normal.usual)
    paste(ecg, own, usual, np.full(len(own), float(BEFORE)), 46.0, squeeze)
    if len(odd := beats[kinds == VENTRICULAR].astype(float)):
        origin = rng.choice(origins)
        wave = ectopic.ecg - np.median(ectopic.ecg)
        size = np.ptp(usual) * np.exp(rng.normal(0.2, 0.45))
        wave *= rng.choice((-1, 1)) * size / (np.ptp(wave[origin - 20 : origin + 26]) + 1e-9)
        squeeze = max(1.0, run_bpm / 100) ** rng.uniform(0, 1)
        paste(ecg, odd, wave, np.full(len(odd), float(origin)), rng.uniform(30, 44), squeeze)
    strip = Strip(ecg, beats, kinds, _classes(beats, kinds), normal.usual, usual_s)
    if not run_bpm and rng.random() < 0.3:  # A tachycardia that has just begun.
        strip.usual_s = rng.uniform(0.6, 1.0)
    return strip


def _drawn_beat(rng: np.random.Generator, is_wide: bool, pace: float) -> list[tuple[float, ...]]:
    """The offset, width and height of each Gaussian wave."""
    if is_wide:
        width = rng.uniform(4.5, 11)
        height = rng.choice((-1, 1)) * rng.uniform(0.6, 2)
        return [
            (0, width, height),
            (rng.choice((-2, 2)) * width, width, -height * rng.uniform(0, 0.7) * rng.integers(2)),
            (rng.uniform(40, 70) * pace, rng.uniform(8, 16), -height * rng.uniform(0, 0.55)),
        ]
    width = rng.uniform(1.5, 3.4)
    return [
        (
            -rng.uniform(28, 44) * pace,
            rng.uniform(3, 6),
            rng.uniform(0, 0.25) * (rng.random() < 0.8),
        ),
        (-2.5 * width, width, -rng.uniform(0, 0.2)),
        (0, width, 1.0),
        (2.5 * width, width, -rng.uniform(0, 0.5)),
        (rng.uniform(45, 65) * pace, rng.uniform(7, 14) * pace, rng.uniform(-0.2, 0.6)),
    ]


def drawn(rng: np.random.Generator) -> Strip:
    """Beats of Gaussian waves, as simulators make them. Some wearers are paced."""
    usual_s, run_bpm = _paces(rng)
    beats, kinds = _train(rng, usual_s, run_bpm)
    is_paced = 0.5 < usual_s < 1.3 and rng.random() < 0.25
    ecg = np.zeros(SAMPLES)
    usual = np.zeros(BEFORE + AFTER)
    for offset, width, height in _drawn_beat(rng, is_paced, min(1.2, np.sqrt(usual_s))):
        add_waves(ecg, beats[kinds == NORMAL] + float(offset), width, height)
        add_waves(usual, np.array([BEFORE + float(offset)]), width, height)
    for offset, width, height in _drawn_beat(rng, True, min(1, np.sqrt(60 / (run_bpm or 60)))):
        add_waves(ecg, beats[kinds == VENTRICULAR] + float(offset), width, height)
    classes = _classes(beats, kinds)
    strip = Strip(ecg, beats, kinds, classes, usual - usual.mean(), usual_s)
    return pace(rng, strip, NORMAL) if is_paced else strip


def pace(rng: np.random.Generator, strip: Strip, kind: int) -> Strip:
    """Put a pacemaker's spike before each beat of a kind."""
    chosen = (strip.kinds == kind) & (strip.beats > 30)
    spikes = strip.beats[chosen] - rng.integers(7, 22)
    height = rng.choice((-1, 1)) * np.ptp(strip.ecg) * np.exp(rng.uniform(-1, 1))
    strip.ecg[spikes] += height
    strip.ecg[spikes + 1] += height * rng.uniform(-0.3, 0.5)
    strip.kinds[strip.kinds == kind] = PACED
    return strip


def imitated_fibrillation(rng: np.random.Generator) -> Strip:
    """A wave that wavers in pace and height."""
    ecg = fibrillation(rng, SAMPLES).ecg
    none = np.empty(0, int)
    return Strip(ecg, none, none, np.full(SAMPLES, FIBRILLATION), np.zeros(BEFORE + AFTER), 0.0)


def strides(rng: np.random.Generator) -> Signal:
    """What running does to dry electrodes: a wave at the cadence, with harmonics and jolts."""
    pace_hz = rng.uniform(1.6, 3.2) * (1 + 0.06 * drift(rng, SAMPLES, 1.0))
    phase = np.cumsum(2 * np.pi * pace_hz / ECG_HZ)
    wave = np.zeros(SAMPLES)
    for harmonic in (0.5, 1, 2, 3, 4):
        size = rng.uniform(0, 1) / max(harmonic, 1) ** 1.5 + (harmonic == 1) * 0.4
        wobble = 1 + rng.uniform(0, 1.6) * (drift(rng, SAMPLES, rng.uniform(0.2, 1)) - 0.5)
        wave += size * wobble * np.sin(harmonic * phase + rng.uniform(0, 7))
    return np.asarray(wave / wave.std())
