"""Runs trials through the same path as `buddyline analyze`, and lines results up with labels."""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.evaluation.motion_sets import Trial
from buddyline.evaluation.splits import person_folds
from buddyline.inference import LocalModels
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.stage.requests import Answerer
from buddyline.stage.service import shipped_model_folders
from buddyline.stage.wearer import describe_wearer
from buddyline.v1.frames_pb2 import KIND_ACCELERATION, KIND_GYROSCOPE

Tested = Sequence[tuple[Trial, Answerer]]
"""Each trial, with models that were trained without its person."""

FOLD_VERSION = "2"
"""Above the shipped models', so that a fold's own are used."""


@dataclass(frozen=True)
class Analysis:
    """One trial's `motion` and `motion_events` tables."""

    trial: Trial
    rows: list[dict[str, Any]]
    events: list[dict[str, Any]]

    def paired(self, column: str) -> tuple[NDArray[np.str_], NDArray[np.str_]]:
        """The label in the middle of each second, and the column's value ("" if absent)."""
        truth = self.trial.labels_at(np.array([row["time_s"] - 0.5 for row in self.rows]))
        return truth, np.array([row.get(column) or "" for row in self.rows], "U64")


def as_recording(trial: Trial) -> Recording:
    """A trial as a reader would give it."""
    tracks = [
        Track(kind, samples[:, first : first + 3], trial.rate_hz, site=site)
        for site, samples in trial.sensors.items()
        for kind, first in ((KIND_ACCELERATION, 0), (KIND_GYROSCOPE, 3))
        if first < samples.shape[1]
    ]
    return Recording(tracks, trial.name)


def analyze(
    trial: Trial,
    answer: Answerer,
    methods: Mapping[str, str] | None = None,
    profile: str = "worker",
) -> Analysis:
    """Analyze one trial."""
    placement = next(iter(trial.sensors)) if len(trial.sensors) == 1 else "body"
    wearer = describe_wearer(profile, placement)
    tables = analyze_tables(
        as_recording(trial), wearer, services=["motion"], methods=methods, answer=answer
    )
    return Analysis(trial, tables["motion"], tables["motion_events"])


def pairs(analyses: Sequence[Analysis], column: str) -> tuple[NDArray[np.str_], NDArray[np.str_]]:
    """Labels and results of all seconds."""
    truth, found = zip(*(analysis.paired(column) for analysis in analyses), strict=True)
    return np.concatenate(truth), np.concatenate(found)


def models_in(*folders: Path) -> Answerer:
    """The models of these folders, and otherwise the shipped ones."""
    return LocalModels([*shipped_model_folders(), *folders]).answer


@contextmanager
def cross_validated(
    trials: Sequence[Trial], folds: int, seed: int, fit: Callable[[list[Trial], Path], object]
) -> Iterator[Tested]:
    """Split by person, and let `fit` write each fold's models into a temporary folder."""
    with tempfile.TemporaryDirectory() as scratch:
        tested = []
        for fold, (_, is_test) in enumerate(person_folds([t.person for t in trials], folds, seed)):
            folder = Path(scratch, str(fold))
            fit([trial for trial, held in zip(trials, is_test, strict=True) if not held], folder)
            answer = models_in(folder)
            tested += [(trial, answer) for trial, held in zip(trials, is_test, strict=True) if held]
        yield tested
