"""Wrist PPG During Exercise (Jarchi and Casson, 2017; PhysioNet, ODC-By 1.0)."""

from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np
from numpy.typing import NDArray

from buddyline.evaluation.motion_sets import STANDARD_GRAVITY

RATE_HZ = 256
# Labels are cut short and repeat, so channels are taken by position.
_PPG = 1
_LOW_NOISE_ACC = slice(5, 8)
_PADDING = 255
# Its marked beats follow the running cadence.
_UNRELIABLE = "s4_run"


@dataclass(frozen=True)
class Workout:
    """One walk, run or ride, with the beats that the authors marked on a chest ECG."""

    name: str
    person: str
    ppg: NDArray[np.float64]
    acc_g: NDArray[np.float64]
    beats_s: NDArray[np.float64]


def load_wrist_exercise(folder: Path) -> list[Workout]:
    """Read every recording that has a usable reference."""
    return [_load(path) for path in sorted(folder.glob("*.edf")) if path.stem != _UNRELIABLE]


def _load(path: Path) -> Workout:
    channels = np.column_stack([signal.data for signal in edfio.read_edf(path).signals])[:-_PADDING]
    marks = (line.split() for line in path.with_suffix(".rpeaks.txt").read_text().splitlines())
    return Workout(
        name=path.stem,
        person=path.stem.split("_")[0],
        ppg=channels[:, _PPG],
        acc_g=channels[:, _LOW_NOISE_ACC] / STANDARD_GRAVITY,
        beats_s=np.array([int(mark[1]) for mark in marks if mark[2:3] == ["N"]]) / RATE_HZ,
    )
