"""Scores swim strokes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sklearn.metrics import f1_score

from buddyline.evaluation.motion_sets import MotionTrial
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.stage.requests import Answerer

from ..stroke_features import STROKES
from . import strokes
from .scoring import Change, analyze, changed, cross_validated, pairs, turned_and_clipped

FOLDS = 3
STYLES = STROKES[:-1]
COLUMNS = ("Method", *STYLES, "Macro-F1", "Coverage")


def evaluate(job: Job) -> Table:
    """Cross-validate the stroke network. To save time, each fold trains half as long."""
    trials = strokes.swimmers(job)
    on_land = strokes.arms_on_land(job)

    def fit(seen: list[MotionTrial], folder: Path) -> None:
        version_folder = folder / strokes.model_of(trials) / "1"
        strokes.fit([*seen, *on_land], version_folder, job.seed, strokes.WINDOWS // 2)

    with cross_validated(trials, FOLDS, job.seed, fit) as tested:
        rows = [
            score("trained", tested, job.seed),
            score("trained, turned and clipped at 2 g", tested, job.seed, turned_and_clipped),
        ]
    return Table("Strokes: F1 each second", COLUMNS, rows)


def score(
    name: str,
    tested: Sequence[tuple[MotionTrial, Answerer]],
    seed: int,
    change: Change | None = None,
) -> list[Cell]:
    """One row. The name begins with the method. Turns are not scored."""
    method = {"stroke": name.split(",")[0]}
    analyses = [
        analyze(changed(t, change, seed), answer, method, "swimmer") for t, answer in tested
    ]
    truth, found = pairs(analyses, "stroke", STYLES)
    each = f1_score(truth, found, labels=STYLES, average=None, zero_division=np.nan)
    return [name, *each, np.nanmean(each), (found != "").mean()]
