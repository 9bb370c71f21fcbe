"""Emergencies spliced into a real ECG, made from that ECG's own beats."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Series = NDArray[np.float64]

ONSET_S = 120
EPISODE_S = 60
AFTER_S = 45
RAIL_MV = 5.115
"""The top of the MIT-BIH converter's range."""


class Ecg(NamedTuple):
    """One lead, and the sample of each beat."""

    mv: Series
    rate_hz: int
    beats: NDArray[np.int64]


class Splice(NamedTuple):
    name: str
    condition: str
    within_s: int
    make: Callable[[Ecg, np.random.Generator], Series]


def spliced(ecg: Ecg, splice: Splice, seed: int = 0) -> Series:
    """Two real minutes, a minute of the emergency, and then the real ECG again."""
    onset = ONSET_S * ecg.rate_hz
    length = EPISODE_S * ecg.rate_hz
    episode = splice.make(ecg, np.random.default_rng(seed))[:length]
    return np.concatenate((ecg.mv[:onset], episode, ecg.mv[onset:][: AFTER_S * ecg.rate_hz]))


def _line(ecg: Ecg, random: np.random.Generator, noise_mv: float) -> Series:
    level_mv = np.median(ecg.mv[(ONSET_S - 2) * ecg.rate_hz : ONSET_S * ecg.rate_hz])
    return random.normal(level_mv, noise_mv, EPISODE_S * ecg.rate_hz)


def _paced(ecg: Ecg, random: np.random.Generator, rate_bpm: float) -> Series:
    """The person's median beat, cut to fit and repeated."""
    interval = 60 / rate_bpm * ecg.rate_hz
    before = int(min(0.25 * ecg.rate_hz, 0.3 * interval))
    after = int(min(0.45 * ecg.rate_hz, 0.7 * interval))
    beat = np.median([ecg.mv[at - before : at + after] for at in ecg.beats[2:100]], axis=0)
    beat -= np.linspace(beat[0], beat[-1], len(beat))
    episode = _line(ecg, random, 0.01)
    for start in np.arange(0, len(episode) - len(beat), interval).astype(int):
        episode[start : start + len(beat)] += beat
    return episode


def _sped_up(ecg: Ecg, rate_bpm: float) -> Series:
    """The real ECG with each beat interval squeezed to the rate."""
    beats = ecg.beats[ecg.beats >= ONSET_S * ecg.rate_hz]
    turns = np.arange(EPISODE_S * ecg.rate_hz) / ecg.rate_hz * rate_bpm / 60 + 0.5
    at = np.interp(turns, np.arange(len(beats)), beats)
    return np.interp(at, np.arange(len(ecg.mv)), ecg.mv)


SPLICES = (
    Splice("Asystole, 0.02 mV of noise", "asystole", 10, lambda e, r: _line(e, r, 0.02)),
    Splice("Asystole, a constant line", "asystole", 10, lambda e, r: _line(e, r, 0.0)),
    Splice("Lead off", "lead_off", 10, lambda e, r: np.full(EPISODE_S * e.rate_hz, RAIL_MV)),
    Splice("195 bpm, own beat repeated", "tachycardia", 20, lambda e, r: _paced(e, r, 195)),
    Splice("195 bpm, ECG sped up", "tachycardia", 20, lambda e, r: _sped_up(e, 195)),
    Splice("26 bpm, own beat repeated", "bradycardia", 25, lambda e, r: _paced(e, r, 26)),
)
