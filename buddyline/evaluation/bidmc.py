"""BIDMC PPG and Respiration (Pimentel et al., 2017; PhysioNet, ODC-By 1.0)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

RATE_HZ = 125


@dataclass(frozen=True)
class Patient:
    """Eight minutes in intensive care, with the breaths that each of two annotators marked."""

    name: str
    ppg: NDArray[np.float64]
    ecg: NDArray[np.float64]
    resp: NDArray[np.float64]
    breaths_s: tuple[NDArray[np.float64], ...]


def monitor_heart_rates_bpm(folder: Path, name: str) -> NDArray[np.float64]:
    """Read the bedside monitor's own smoothed ECG rate, at 0 s, 1 s and so on."""
    return np.array(
        pd.read_csv(folder / f"{name}_Numerics.csv", skipinitialspace=True)["HR"], float
    )


def load_bidmc(folder: Path) -> list[Patient]:
    """Read every patient."""
    names = sorted(path.name.removesuffix("_Signals.csv") for path in folder.glob("*_Signals.csv"))
    return [load_patient(folder, name) for name in names]


def load_patient(folder: Path, name: str) -> Patient:
    """Read one patient, such as `bidmc_01`. The ECG is lead II."""
    signals = pd.read_csv(folder / f"{name}_Signals.csv", skipinitialspace=True)
    breaths = pd.read_csv(folder / f"{name}_Breaths.csv", skipinitialspace=True)
    return Patient(
        name=name,
        ppg=np.array(signals["PLETH"], np.float64),
        ecg=np.array(signals["II"], np.float64),
        resp=np.array(signals["RESP"], np.float64),
        breaths_s=tuple(breaths[column].dropna().to_numpy(float) / RATE_HZ for column in breaths),
    )
