"""Training batches for the beat network: a rhythm, then noise, then features and targets."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..features import ECG_HZ, FEATURE_DELAY_S, MAXIMA, beat_features, new_feature_memory
from . import artefacts, rhythms
from .artefacts import Signal
from .people import bidmc_people, mitdb_people, recorded_noise
from .rhythms import CleanStrip

WINDOW_S = 20
_SAMPLES = WINDOW_S * ECG_HZ


class Batches:
    """An endless, seeded supply of augmented windows."""

    def __init__(
        self, data: Path, rng: np.random.Generator, delay_s: float, *, without: Collection[str]
    ) -> None:
        self.rng = rng
        self.delay_s = delay_s
        self.people = mitdb_people(data, without) * 3 + bidmc_people(data)
        self.noises = {name: recorded_noise(data, name) for name in ("em", "ma", "bw")}

    def _rhythm(self, shares: tuple[float, ...]) -> CleanStrip:
        rng = self.rng
        person = self.people[rng.integers(len(self.people))]
        kind = rng.choice(5, p=shares)
        if kind > 2:
            return (rhythms.fibrillation, rhythms.standstill)[kind - 3](rng, _SAMPLES)
        if kind == 2:
            return rhythms.drawn_strip(rng, _SAMPLES)
        strip = (rhythms.real_strip, rhythms.retimed_strip)[kind](rng, person, _SAMPLES)
        rhythms.reshape_waves(rng, strip)
        return strip

    def _noise(self, name: str) -> Signal:
        rng = self.rng
        noise = self.noises[name]
        speed = rng.uniform(0.75, 1.35)
        angle = rng.uniform(0, 2 * np.pi)
        span = int(_SAMPLES * speed) + 2
        start = rng.integers(noise.shape[1] - span)
        mixed = np.array([np.cos(angle), np.sin(angle)]) @ noise[:, start : start + span]
        mixed = mixed[:: rng.choice((1, -1), p=(0.75, 0.25))]
        return np.asarray(np.interp(np.arange(_SAMPLES) * speed, np.arange(span), mixed))

    def _burst(self) -> Signal:
        """Noise lasts the whole window, starts or stops in it, or comes and goes."""
        rng = self.rng
        kind = self.rng.random()
        if kind < 0.6:
            return np.ones(_SAMPLES)
        level = artefacts.drift(rng, _SAMPLES, rng.uniform(1, 10))
        return np.clip((level - 0.45) * rng.uniform(3, 30), 0, 1)

    def _in_water(self, ecg: Signal) -> Signal:
        rng = self.rng
        rail = np.exp(rng.uniform(np.log(1.1), np.log(7)))
        if rng.random() < 0.1:
            ecg = artefacts.reverse(rng, ecg)
        if rng.random() < 0.9:
            ecg = artefacts.wander(rng, ecg, rng.uniform(0.2, 0.65))
        if rng.random() < 0.2:
            ecg = artefacts.strokes(rng, ecg)
        if rng.random() < 0.25:
            ecg = artefacts.overload(rng, ecg, rail)
        return artefacts.saturate(rng, ecg, rail, rng.uniform(0.5, 1.7))

    def _no_ecg(self) -> CleanStrip:
        rng = self.rng
        kind = self.rng.integers(5)
        chaos = 0.0
        if kind == 0:
            rate_hz = np.exp(rng.uniform(np.log(0.3), np.log(30)))
            ecg = np.sin(2 * np.pi * (rate_hz * np.arange(_SAMPLES) / ECG_HZ + rng.random()))
            ecg += rng.normal(0, 0.05 * rng.random() ** 3, _SAMPLES)
            chaos = -1.0 if 2.3 < rate_hz < 9 else 0.0
        elif kind == 1:
            smooth = np.ones(rng.choice((1, 1, 2, 4, 8)))
            ecg = np.convolve(rng.normal(0, 1, _SAMPLES), smooth, "same")
            ecg = np.cumsum(ecg) if rng.random() < 0.2 else ecg
        else:
            ecg = self._noise(("em", "em", "ma")[kind - 2])
        return CleanStrip(ecg, np.empty(0), np.full(_SAMPLES, chaos))

    def strip(self) -> CleanStrip:
        """One window of ECG as a sensor might deliver it."""
        rng = self.rng
        if rng.random() < 0.05:
            return self._no_ecg()
        strip = self._rhythm((0.8, 0.135, 0.025, 0.025, 0.015))
        calm = False
        if rng.random() < 0.15:
            at = int(rng.integers(2 * ECG_HZ, _SAMPLES - 4 * ECG_HZ))
            changed = rhythms.splice(strip, self._rhythm((0.1, 0.25, 0.05, 0.2, 0.4)), at)
            back = at + int(rng.uniform(1.5, 20) * ECG_HZ)
            strip = rhythms.splice(changed, strip, back)
            calm = True
        calm = calm or len(strip.beats) == 0
        ecg = strip.ecg
        kind = rng.random() * (3 if calm else 1)
        if kind < 0.3:
            ecg = self._in_water(ecg)
        elif kind < 0.62:
            level = np.exp(rng.uniform(np.log(0.08), np.log(0.3 if calm else 1.3)))
            ecg = ecg + level * self._noise("em") * self._burst()
        elif kind < 0.72:
            ecg = ecg + rng.uniform(0.03, 0.4) * self._noise("ma") * self._burst()
        if rng.random() < 0.3:
            ecg = ecg + 0.3 * rng.random() ** 2 * self._noise("bw")
        if rng.random() < 0.6:
            ecg = ecg + np.exp(rng.uniform(-6, -2.7)) * rng.standard_normal(_SAMPLES)
        return CleanStrip(ecg * rng.choice((-1, 1)), strip.beats, strip.chaos)

    def batch(self, size: int) -> tuple[NDArray[np.float32], ...]:
        """Features, and the beat and chaos targets as late as the network gives them."""
        features = np.empty((size, _SAMPLES // 2, 2), np.float32)
        beat = np.zeros((size, WINDOW_S * 50))
        chaos = np.zeros((size, WINDOW_S * 5), np.float32)
        late = round(self.delay_s * 5)
        for row in range(size):
            strip = self.strip()
            memory = new_feature_memory()
            ecg = strip.ecg.astype(np.float32)
            if self.rng.random() < 0.6:  # As in the middle of a watch, with the scale settled.
                earlier = new_feature_memory()
                beat_features(ecg[: 6 * ECG_HZ], earlier)
                memory[MAXIMA:] = np.tile(earlier[-6:], 2)
            features[row] = beat_features(ecg, memory)
            centres = (strip.beats / ECG_HZ + FEATURE_DELAY_S + self.delay_s) * 50
            rhythms.add_waves(beat[row], centres, 2.0, 1.0)
            chaos[row, late:] = strip.chaos[:: ECG_HZ // 5][:-late]
        return features, np.minimum(beat, 1).astype(np.float32), chaos
