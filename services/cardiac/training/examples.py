"""Draws spoilt strips from all sources, and cuts them into examples of beats and of windows."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..features import ECG_HZ
from ..pacing import spike_before, without_spikes
from ..shapes import AFTER, BEFORE, FIRST, QRS_FROM, QRS_TO, describe_beat, describe_window
from ..window import WINDOW_S, peak_position
from . import strips
from .artefacts import Signal, drift
from .people import recorded_noise
from .rhythms import standstill
from .strips import NO_BEAT, NORMAL, SAMPLES, UNKNOWN, VENTRICULAR, LabelledRecord, Labels, Strip

# (set, what the strip is centred on, share of the strips)
_MIX = (
    ("mitdb", "ventricular", 0.17),
    ("mitdb", "any", 0.12),
    ("mitdb", "early", 0.03),
    ("vfdb", "ventricular", 0.04),
    ("vfdb", "fibrillation", 0.025),
    ("vfdb", "any", 0.025),
    ("cudb", "fibrillation", 0.06),
    ("cudb", "any", 0.025),
    ("cinc2015", "ventricular", 0.025),
    ("cinc2015", "last", 0.08),
    ("cinc2015", "any", 0.06),
    ("cinc2017", "any", 0.12),
    ("nsrdb", "any", 0.02),
    ("", "rebuilt", 0.13),
    ("", "drawn", 0.05),
    ("", "fibrillation", 0.015),
    ("", "noise", 0.05),
)
_BEATS_A_STRIP = 4
_WINDOW = WINDOW_S * ECG_HZ


class Examples(NamedTuple):
    """A network's inputs by name, and the class of each row."""

    inputs: dict[str, NDArray[np.float16]]
    labels: Labels


def _centres(source: LabelledRecord, what: str) -> Labels:
    if what == "fibrillation":
        return np.flatnonzero(source.classes == strips.FIBRILLATION) * ECG_HZ // 10
    if what == "ventricular":
        return np.asarray(source.beats[source.kinds == VENTRICULAR])
    if what == "early":
        intervals = np.diff(source.beats)
        is_early = (intervals[1:] < 0.8 * intervals[:-1]) & (source.kinds[2:] == NORMAL)
        return np.asarray(source.beats[2:][is_early])
    end = source.leads.shape[1]
    return np.arange(end - 10 * ECG_HZ if what == "last" else 0, end, ECG_HZ)


class Sampler:
    """Holds the sources and the recorded noise."""

    def __init__(
        self, sources: Iterable[tuple[str, LabelledRecord]], data: Path, seed: int
    ) -> None:
        self._rng = np.random.default_rng(seed)
        self._noise = {name: recorded_noise(data, name) for name in ("em", "ma", "bw")}
        self._stranger = np.zeros(BEFORE + AFTER)
        usable = [pair for pair in sources if pair[1].leads.shape[1] > 1.3 * SAMPLES]
        self._choices: dict[
            tuple[str, str], tuple[list[tuple[LabelledRecord, Labels]], NDArray[np.float64]]
        ] = {}
        for name, what, _ in _MIX:
            found = [(s, at) for n, s in usable if n == name and len(at := _centres(s, what))]
            weights = np.cumsum([len(at) ** 0.35 for _, at in found])  # People count, not beats.
            self._choices[name, what] = found, weights

    def examples(self, count: int) -> tuple[Examples, Examples]:
        """Those of beats and those of windows, from `count` strips."""
        beats = []
        windows = []
        shares = np.array([share for *_, share in _MIX])
        for part in self._rng.choice(len(_MIX), count, p=shares / shares.sum()):
            strip = self._strip(*_MIX[part][:2])
            noisiness = self._spoil(strip)
            ecg, spikes = without_spikes(strip.ecg.astype(np.float32))
            beats += self._beats(strip, ecg, spikes, noisiness)
            windows += self._windows(strip, ecg)
            self._stranger = strip.usual if strip.usual.any() else self._stranger
        waves, facts, kinds = map(np.array, zip(*beats, strict=True))
        levels, classes = map(np.array, zip(*windows, strict=True))
        return Examples({"waves": waves, "facts": facts}, kinds), Examples(
            {"waves": levels}, classes
        )

    def _strip(self, name: str, what: str) -> Strip:
        rng = self._rng
        if name:
            found, weights = self._choices[name, what]
            source, centres = found[int(np.searchsorted(weights, rng.random() * weights[-1]))]
            return strips.recorded(rng, source, int(centres[rng.integers(len(centres))]))
        if what == "noise":
            return self._only_noise(self._strip("mitdb", "any"))
        if what == "rebuilt":
            normal = self._strip(rng.choice(("mitdb", "cinc2015", "cinc2017", "nsrdb")), "any")
            if normal.usual.any():
                return strips.rebuilt(rng, normal, self._strip("mitdb", "ventricular"))
        return strips.imitated_fibrillation(rng) if what == "fibrillation" else strips.drawn(rng)

    def _recorded_noise(self, name: str) -> Signal:
        rng = self._rng
        recorded = self._noise[name][rng.integers(2)]
        at = rng.integers(len(recorded) - 3 * SAMPLES) + np.arange(SAMPLES) * rng.uniform(1, 2)
        return np.asarray(recorded[at.astype(int)])

    def _only_noise(self, strip: Strip) -> Strip:
        """A still line that wanders, or electrodes that slip and drive the signal to its rails."""
        rng = self._rng
        height = float(np.ptp(strip.usual)) + 1e-3
        if rng.random() < 0.3:
            strip.ecg = standstill(rng, SAMPLES).ecg + rng.uniform(0, 0.5) * self._recorded_noise(
                "bw"
            )
            strip.kinds[:] = UNKNOWN
        else:
            noise = self._recorded_noise("em") + rng.uniform(0, 0.5) * self._recorded_noise("ma")
            noise += rng.uniform(0, 1) * strips.strides(rng)
            noise += rng.uniform(0, 4) * (drift(rng, SAMPLES, rng.uniform(0.04, 0.12)) - 0.5)
            rail = noise.std() * rng.uniform(0.5, 3)
            strip.ecg += height * rng.uniform(1, 4) * np.clip(noise - noise.mean(), -rail, rail)
            strip.kinds[:] = NO_BEAT
        strip.classes[:] = strips.ORGANISED
        return strip

    def _spoil(self, strip: Strip) -> float:
        """Add noise, clipping and gaps. Gives the noise's size, as a share of a beat's."""
        rng = self._rng
        ecg = strip.ecg
        is_well = (strip.classes == strips.ORGANISED).all() and VENTRICULAR not in strip.kinds
        height = float(np.ptp(strip.usual if is_well and strip.usual.any() else ecg)) + 1e-6
        noisiness = 0.0
        if rng.random() < (0.55 if is_well else 0.35):
            noisiness = np.exp(rng.uniform(np.log(0.03), np.log(0.7 if is_well else 0.13)))
            name = rng.choice(("em", "em", "ma", "bw", "strides", "strides"))
            noise = strips.strides(rng) if name == "strides" else self._recorded_noise(name)
            if rng.random() < 0.4:
                noise = noise * 2 * drift(rng, SAMPLES, 1.0) ** 2
            ecg += noisiness * height * noise
        if rng.random() < 0.3:
            ecg *= 1 + 0.6 * (drift(rng, SAMPLES, 1.5) - 0.5)
        ecg += rng.normal(0, height * np.exp(rng.uniform(-6.5, -3.5)), SAMPLES)
        if rng.random() < 0.1:
            np.clip(ecg, *np.quantile(ecg, [rng.uniform(0, 0.08), rng.uniform(0.92, 1)]), out=ecg)
        for _ in range(rng.integers(1, 4) if rng.random() < 0.15 else 0):
            first = rng.integers(1, SAMPLES)
            length = rng.choice((40, 40, 100, 200, 300))
            ecg[first : first + length] = ecg[first - 1]
            strip.kinds[(strip.beats > first - 15) & (strip.beats < first + length + 15)] = UNKNOWN
        return float(noisiness)

    def _beats(
        self, strip: Strip, ecg: NDArray[np.float32], spikes: NDArray[np.float64], noisiness: float
    ) -> list[tuple[NDArray[np.float16], NDArray[np.float16], int]]:
        rng = self._rng
        beats = strip.beats
        intervals_s = np.diff(beats, prepend=beats[:1]) / ECG_HZ
        fits = (beats > FIRST + 20) & (beats < SAMPLES - FIRST - 20) & (strip.kinds != UNKNOWN)
        chosen = rng.permutation(np.flatnonzero(fits))[:_BEATS_A_STRIP]
        wanted = [(int(beats[i]), float(intervals_s[i]), int(strip.kinds[i])) for i in chosen]
        if noisiness > 0.2 and len(chosen):
            at = int(rng.integers(FIRST + 20, SAMPLES - FIRST - 20))
            if np.abs(beats - at).min() > 35 and beats[0] < at:
                wanted.append((at, (at - beats[beats < at][-1]) / ECG_HZ, NO_BEAT))
        found = []
        for at, interval_s, kind in wanted:
            if kind == NO_BEAT or rng.random() < 0.4:
                at = round(peak_position(ecg, at, rng.choice((-1.0, 0.0, 1.0)))[0])
            usual = strip.usual.astype(np.float32)
            usual_s = strip.usual_s
            chance = rng.random()
            if chance < 0.05:  # As a watch begins.
                usual = np.zeros_like(usual)
                usual_s = 0.0
            elif chance < 0.09 and (kind != VENTRICULAR or 0 < interval_s < 0.43):
                usual = ecg[at - BEFORE : at + AFTER].copy()
                usual_s = interval_s
            elif chance < 0.17 and kind == NORMAL and VENTRICULAR in strip.kinds[chosen]:
                odd = beats[chosen][strip.kinds[chosen] == VENTRICULAR][0]
                usual = ecg[odd - BEFORE : odd + AFTER].copy()
            elif chance > 0.9 and kind == NORMAL and usual.any() and self._stranger.any():
                # A new posture, or a strap put on again, changes the shape but not the pace.
                usual = (self._stranger * np.ptp(usual) / np.ptp(self._stranger)).astype(np.float32)
            usual -= usual.mean()
            if rng.random() < 0.2 and np.ptp(usual[BEFORE + QRS_FROM : BEFORE + QRS_TO]):
                usual *= np.float32(np.exp(rng.normal(0, 0.4)))
            spike_mv = spike_before(spikes, at)[1]
            waves, facts = describe_beat(ecg, at, usual, interval_s, usual_s, spike_mv)
            found.append((waves.astype(np.float16), facts.astype(np.float16), kind))
        return found

    def _windows(
        self, strip: Strip, ecg: NDArray[np.float32]
    ) -> list[tuple[NDArray[np.float16], int]]:
        found = []
        for first in self._rng.integers(0, SAMPLES - _WINDOW, 2):
            counts = np.bincount(strip.classes[first : first + _WINDOW] + 1, minlength=4)
            label = int(counts.argmax()) - 1
            if label != UNKNOWN and counts.max() > 0.75 * _WINDOW:
                waves = describe_window(ecg[first : first + _WINDOW]) * self._rng.choice((-1, 1))
                found.append((waves.astype(np.float16), label))
        return found
