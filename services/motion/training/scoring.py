"""Runs recordings as `buddyline analyze` does, and lines results up with labels."""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from buddyline.evaluation.labelled import Labelled, Span
from buddyline.evaluation.motion_sets import MotionTrial
from buddyline.evaluation.splits import person_folds, set_aside
from buddyline.inference import LocalModels
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.stage.requests import Answerer
from buddyline.stage.wearer import describe_wearer
from buddyline.v1.frames_pb2 import KIND_ACCELERATION, KIND_GYROSCOPE

from . import augment
from .augment import Array

_Item = TypeVar("_Item", MotionTrial, Labelled)
Change = Callable[[Array, float, np.random.Generator], Array]
"""Alters a sensor's samples, given their rate."""


@dataclass(frozen=True)
class AnalysedTrial:
    """One recording's labels, and its `motion` and `motion_events` tables."""

    spans: Sequence[Span]
    rows: list[dict[str, Any]]
    events: list[dict[str, Any]]


def as_labelled(trial: MotionTrial) -> Labelled:
    """A trial as a reader would give it."""
    tracks = [
        Track(kind, samples[:, first : first + 3], trial.rate_hz, site=site)
        for site, samples in trial.sensors.items()
        for kind, first in ((KIND_ACCELERATION, 0), (KIND_GYROSCOPE, 3))
        if first < samples.shape[1]
    ]
    return Labelled(trial.person, Recording(tracks, trial.name), trial.stretches)


def analyze(
    item: MotionTrial | Labelled,
    answer: Answerer,
    methods: Mapping[str, str] | None = None,
    profile: str = "worker",
) -> AnalysedTrial:
    """Analyze one recording with only these models."""
    item = as_labelled(item) if isinstance(item, MotionTrial) else item
    wearer = describe_wearer(profile, "body")
    tables = analyze_tables(
        item.recording, wearer, services=["motion"], methods=methods, answer=answer
    )
    return AnalysedTrial(item.spans, tables["motion"], tables["motion_events"])


def pairs(
    analyses: Sequence[AnalysedTrial], column: str, labels: Sequence[str]
) -> tuple[NDArray[np.str_], NDArray[np.str_]]:
    """The label and the column's value ("" if absent) of each second whose middle has a label."""
    both = [
        (span.label, row.get(column) or "")
        for analysis in analyses
        for span in analysis.spans
        if span.label in labels
        for row in analysis.rows
        if span.start_s <= row["time_s"] - 0.5 < span.end_s
    ]
    truth, found = np.array(both, str).reshape(-1, 2).T
    return truth, found


def changed(trial: MotionTrial, change: Change | None, seed: int) -> MotionTrial:
    """A trial altered in the same way on every run."""
    if change is None:
        return trial
    rng = np.random.default_rng([seed, *trial.name.encode()])
    return trial.changed(lambda samples: change(samples, trial.rate_hz, rng))


def turned_and_clipped(samples: Array, rate_hz: float, rng: np.random.Generator) -> Array:
    """A sensor with a range of 2 g, mounted anyhow."""
    out = augment.turned(samples, augment.any_rotation(rng))
    out[:, :3] = out[:, :3].clip(-2, 2)
    return out


def split_off(items: Sequence[_Item]) -> tuple[list[_Item], list[_Item]]:
    """The items of the people with whom settings are chosen, and those of the third set aside."""
    aside = set_aside(item.person for item in items)
    return [i for i in items if i.person not in aside], [i for i in items if i.person in aside]


@contextmanager
def cross_validated(
    items: Sequence[_Item], folds: int, seed: int, fit: Callable[[list[_Item], Path], object]
) -> Iterator[list[tuple[_Item, Answerer]]]:
    """Give each item with the models that `fit` wrote into a folder without seeing its person."""
    with tempfile.TemporaryDirectory() as scratch:
        tested: list[tuple[_Item, Answerer]] = []
        for fold, (_, is_test) in enumerate(person_folds([i.person for i in items], folds, seed)):
            folder = Path(scratch, str(fold))
            fit([item for item, held in zip(items, is_test, strict=True) if not held], folder)
            answer = LocalModels([folder]).answer
            tested += [(item, answer) for item, held in zip(items, is_test, strict=True) if held]
        yield tested
