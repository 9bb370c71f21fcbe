"""BAMI-I and BAMI-II (Lee, Chung and Lee, 2018; Chung et al., 2020). For scoring only."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from buddyline.evaluation.scores import marked_rate_bpm

RATE_HZ = 50
_COUNTS_PER_G = 4096
_LEAST_TRUE_BPM = 50
_HALF_WINDOW_S = 5


@dataclass(frozen=True)
class TreadmillRun:
    """One person's rest, walk and run, with a chest ECG's rate over the 10 s before each second."""

    person: str
    ppg: NDArray[np.float64]
    """A row for each of three green sensors."""
    acc_g: NDArray[np.float64]
    true_bpm: NDArray[np.float64]


def load_bami(folder: Path) -> Iterator[TreadmillRun]:
    """Read everyone. The first set gives each beat, and the second a rate every 2 s."""
    rates = pd.concat(map(pd.read_csv, sorted(folder.glob("heart_rate_*.csv"))))
    for path in sorted(folder.glob("*.npy")):
        counts = np.load(path).cumsum(-1, dtype="int16").astype(np.float64)
        seconds = np.arange(1.0, counts.shape[1] // RATE_HZ + 1)
        own = rates[rates["record"] == path.stem]
        if path.stem.startswith("b1"):
            true_bpm = marked_rate_bpm(own["time_s"].to_numpy(), len(seconds))
        else:
            own = own[own["bpm"] >= _LEAST_TRUE_BPM]
            middles_s = seconds - _HALF_WINDOW_S
            true_bpm = np.interp(middles_s, own["time_s"], own["bpm"], np.nan, np.nan)
            true_bpm[seconds < 2 * _HALF_WINDOW_S] = np.nan
        yield TreadmillRun(path.stem, counts[:3], counts[3:].T / _COUNTS_PER_G, true_bpm)
