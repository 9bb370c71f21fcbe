"""Scores poses."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import numpy as np

from buddyline.evaluation.labelled import Labelled
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.inference import LocalModels
from buddyline.stage.requests import Answerer
from buddyline.v1.frames_pb2 import KIND_ACCELERATION, KIND_GYROSCOPE

from . import augment, poses
from .augment import Array
from .scoring import analyze, cross_validated, pairs, split_off
from .takes import Take, all_takes, pose_name

FOLDS = 6
COLUMNS = ("Method", "Accuracy each second", "Coverage")
Tested = list[tuple[Labelled, Answerer]]
Fit = Callable[[Sequence[Take], Callable[[str], Path], int], None]


def evaluate(job: Job) -> Table:
    """Cross-validate the pose forest, as recorded and with each sensor mounted otherwise."""
    rng = np.random.default_rng(job.seed)
    mounts: dict[str, Callable[[], Array]] = {
        "each sensor 10° crooked": lambda: augment.crooked(rng, 10),
        "each sensor turned at random": lambda: augment.any_rotation(rng),
    }
    with held_out(job, poses.fit) as tested:
        rows = [score("trained", tested)]
        for name, mount in mounts.items():
            turned = [(_remounted(item, mount), answer) for item, answer in tested]
            rows.append(score(f"trained, {name}", turned))
    if not job.user_data:
        seen, unseen = split_off(poses.suits(job))
        with tempfile.TemporaryDirectory() as scratch:
            poses.fit(all_takes(seen), lambda name: Path(scratch, name, "1"), job.seed)
            answer = LocalModels([Path(scratch)]).answer
            rows.append(score("trained, on the people set aside", [(i, answer) for i in unseen]))
    return Table("Poses", COLUMNS, rows)


def held_out(job: Job, fit: Fit) -> AbstractContextManager[Tested]:
    """Each recording, with the models that `fit` made of other people's."""

    def fit_fold(seen: list[Labelled], folder: Path) -> None:
        fit(all_takes(seen), lambda name: folder / name / "1", job.seed)

    return cross_validated(poses.suits(job), FOLDS, job.seed, fit_fold)


def score(name: str, tested: Tested) -> list[Cell]:
    """One row. The name begins with the method. A second without a pose counts as wrong."""
    method = {"pose": name.split(",")[0]}
    analyses = [analyze(item, answer, method, "diver") for item, answer in tested]
    labels = sorted({span.label for item, _ in tested for span in item.spans})
    truth, found = pairs(analyses, "pose", labels)
    return [name, (found == [pose_name(label) for label in truth]).mean(), (found != "").mean()]


def _remounted(item: Labelled, mount: Callable[[], Array]) -> Labelled:
    tracks = item.recording.tracks
    mounts = {site: mount() for site in sorted({track.site for track in tracks})}
    turned = [
        replace(track, samples=track.samples @ mounts[track.site])
        if track.kind in (KIND_ACCELERATION, KIND_GYROSCOPE)
        else track
        for track in tracks
    ]
    return replace(item, recording=replace(item.recording, tracks=turned))
