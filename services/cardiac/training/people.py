"""The labelled ECG and the recorded noise that the beat network learns from."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from numpy.typing import NDArray
from scipy import signal

from ..features import ECG_HZ

HELD_OUT = ("105", "111", "118", "207", "214", "217", "221")
"""MIT-BIH people on whom the scores are taken. 118 is the person of the noise stress test."""

BEAT_SYMBOLS = list("NLRAaJSVFejE/fQ")


@dataclass(frozen=True)
class Person:
    """Two leads at 200 Hz without baseline, and the sample and MIT-BIH symbol of each beat."""

    leads: NDArray[np.float64]
    beats: NDArray[np.float64]
    symbols: NDArray[np.str_]
    flutter: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 2)))
    """The first and last sample of each episode of ventricular flutter."""


def annotations(record: Path) -> tuple[NDArray[np.float64], NDArray[np.str_], NDArray[np.float64]]:
    """Times in seconds and symbols of a WFDB record's beats, and its (start, end) of flutter."""
    notes = wfdb.rdann(str(record), "atr")
    is_beat = np.isin(notes.symbol, BEAT_SYMBOLS)
    flutter_s = notes.sample[np.isin(notes.symbol, ["[", "]"])].reshape(-1, 2) / notes.fs
    return notes.sample[is_beat] / notes.fs, np.array(notes.symbol)[is_beat], flutter_s


def _resampled(columns: NDArray[np.float64], rate_hz: int) -> NDArray[np.float64]:
    rows = signal.resample_poly(columns.T, ECG_HZ, rate_hz, axis=1, padtype="line")
    high_pass = signal.butter(2, 0.4, "highpass", fs=ECG_HZ, output="sos")
    return np.ascontiguousarray(signal.sosfiltfilt(high_pass, rows))


def mitdb_person(record: Path) -> Person:
    """Load one MIT-BIH record."""
    times_s, symbols, flutter_s = annotations(record)
    leads = _resampled(wfdb.rdrecord(str(record)).p_signal, 360)
    return Person(leads, times_s * ECG_HZ, symbols, flutter_s * ECG_HZ)


def mitdb_people(data: Path, without: Collection[str]) -> list[Person]:
    """Every MIT-BIH record but the named ones."""
    headers = sorted((data / "mitdb").glob("*.hea"))
    return [mitdb_person(path.with_suffix("")) for path in headers if path.stem not in without]


def bidmc_people(data: Path) -> list[Person]:
    """Intensive-care patients, model-labelled: kept if SleepECG agrees in two leads."""
    from sleepecg import detect_heartbeats

    people = []
    for path in sorted((data / "bidmc").glob("*_Signals.csv")):
        leads = _resampled(pd.read_csv(path, skipinitialspace=True)[["II", "V"]].to_numpy(), 125)
        first, second = (detect_heartbeats(lead, ECG_HZ) for lead in leads)
        apart = np.abs(first[:, None] - second).min(axis=1)
        if abs(len(first) - len(second)) <= 1 and np.sum(apart > 0.1 * ECG_HZ) <= 1:
            people.append(Person(leads, first.astype(float), np.full(len(first), "Q")))
    return people


def recorded_noise(data: Path, name: str) -> NDArray[np.float64]:
    """Two channels of unit variance. Of `em`, only minutes that the stress test does not use."""
    noise = _resampled(wfdb.rdrecord(str(data / "nstdb" / name)).p_signal, 360)
    if name == "em":
        minute = np.arange(noise.shape[1]) / (60 * ECG_HZ)
        noise = noise[:, (minute < 5) | ((minute - 5) % 4 >= 2)]
    return np.asarray(noise / noise.std(axis=1, keepdims=True))
