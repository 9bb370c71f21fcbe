"""Runs labelled ECG through the path that users run, and through peer libraries."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import wfdb
from numpy.typing import NDArray

from buddyline.evaluation.scores import Matches, match_events, rate_per_min
from buddyline.evaluation.task import Job
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.v1.frames_pb2 import KIND_ECG

from .people import annotations

Series = NDArray[np.float64]


@dataclass(frozen=True)
class EcgTrial:
    """One lead, its true beats, and the (start, end) of each episode of flutter."""

    ecg_mv: Series
    rate_hz: int
    beats_s: Series
    flutter_s: Series

    @property
    def seconds(self) -> Series:
        return np.arange(1.0, len(self.ecg_mv) // self.rate_hz + 1)

    def in_flutter(self, times_s: Series, after_s: float = 0.0) -> NDArray[np.bool_]:
        """Whether each time lies in an episode, or up to `after_s` after one."""
        starts_s, ends_s = self.flutter_s.T
        inside = (times_s[:, None] >= starts_s) & (times_s[:, None] <= ends_s + after_s)
        return np.asarray(inside.any(axis=1))

    def match(self, found_s: Series) -> Matches:
        """Compare beats within 150 ms, flutter left out."""
        return match_events(found_s[~self.in_flutter(found_s)], self.beats_s)

    def true_rates(self) -> Series:
        """The heart rate at each second, NaN in the first 10 s and where flutter touches it."""
        unscored = self.in_flutter(self.seconds, 10) | (self.seconds < 10)
        return np.where(unscored, np.nan, rate_per_min(self.beats_s, self.seconds))


@dataclass(frozen=True)
class Detections:
    """A method's beats, and its row for each second."""

    beats_s: Series
    rows: list[dict[str, Any]]

    def column(self, name: str) -> Series:
        """One value for each second, NaN where absent."""
        return np.array([row.get(name, np.nan) for row in self.rows], float)


def load_trial(record: Path) -> EcgTrial:
    """The first lead of a WFDB record."""
    signal = wfdb.rdrecord(str(record), channels=[0])
    (beats_s, _, flutter_s) = annotations(record)
    return EcgTrial(signal.p_signal[:, 0], signal.fs, beats_s, flutter_s)


def run_buddyline(trial: EcgTrial, job: Job, **methods: str) -> Detections:
    """Analyse a trial as `buddyline analyze` does."""
    recording = Recording([Track(KIND_ECG, trial.ecg_mv, trial.rate_hz)])
    tables = analyze_tables(
        recording, services=["cardiac"], methods=methods, model_folders=job.model_folders
    )
    beats_s = np.array([row["time_s"] for row in tables["beats"]], float)
    return Detections(beats_s, tables["cardiac"][: len(trial.seconds)])


def _neurokit(ecg_mv: Series, rate_hz: int) -> Any:
    import neurokit2

    return neurokit2.ecg_peaks(neurokit2.ecg_clean(ecg_mv, rate_hz), rate_hz)[1]["ECG_R_Peaks"]


def _xqrs(ecg_mv: Series, rate_hz: int) -> Any:
    from wfdb.processing import xqrs_detect

    return xqrs_detect(ecg_mv, rate_hz, verbose=False)


def _sleepecg(ecg_mv: Series, rate_hz: int) -> Any:
    from sleepecg import detect_heartbeats

    return detect_heartbeats(ecg_mv, rate_hz)


PEERS: dict[str, Callable[[Series, int], Any]] = {
    "NeuroKit2": _neurokit,
    "WFDB XQRS": _xqrs,
    "SleepECG": _sleepecg,
}


def run_peer(trial: EcgTrial, name: str) -> Detections:
    """A peer library's beats over the whole recording, and the rates that follow from them."""
    beats_s = np.asarray(PEERS[name](trial.ecg_mv, trial.rate_hz), float) / trial.rate_hz
    return Detections(
        beats_s, [{"heart_rate_bpm": r} for r in rate_per_min(beats_s, trial.seconds)]
    )
