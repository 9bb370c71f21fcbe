"""Scores posture and changes of posture."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from buddyline.evaluation.motion_sets import MotionTrial, load_forth_trace
from buddyline.evaluation.scores import Matches
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.inference import LocalModels
from buddyline.stage.requests import Answerer

from ..alternatives.seafarer import ACTIVITIES
from . import activity, augment
from .scoring import (
    AnalysedTrial,
    Change,
    analyze,
    changed,
    cross_validated,
    pairs,
    split_off,
    turned_and_clipped,
)

FOLDS = 3
COLUMNS = ("Method", *ACTIVITIES, "Coverage", "Transitions found", "False")
_TITLE = "Activity: recall each second"
_CHANGES = ("sit_to_stand", "stand_to_sit")
_TOLERANCE_S = 1.0


def evaluate(job: Job) -> Table:
    """Score the model in use on another laboratory's people, or cross-validate a user's own."""
    trials = activity.labelled_trunks(job)
    if not job.user_data:
        shipped = LocalModels(job.model_folders).answer
        rows = _rows("trained", [(trial, shipped) for trial in split_off(trials)[1]], job.seed)
        chest = [(trial, shipped) for trial in load_forth_trace(job.data("forth-trace"))]
        rows += [score(f"{name}, on forth-trace", chest, job.seed) for name in ("trained", "hapt")]
        return Table(_TITLE, COLUMNS, rows)
    examples = {trial.name: activity.examples(trial, job.seed) for trial in trials}

    def fit(seen: list[MotionTrial], folder: Path) -> None:
        activity.fit([examples[t.name] for t in seen], folder / "activity" / "1", job.seed)

    with cross_validated(trials, FOLDS, job.seed, fit) as tested:
        return Table(_TITLE, COLUMNS, _rows("trained", tested, job.seed))


def evaluate_on_hapt(job: Job) -> Table:
    """Fit the non-commercial model without the people set aside, and score it on them."""
    seen, unseen = split_off(activity.labelled_trunks(job))
    with tempfile.TemporaryDirectory() as scratch:
        activity.fit_on_hapt(job, seen, Path(scratch, "activity_hapt", "1"))
        answer = LocalModels([Path(scratch)]).answer
        return Table(_TITLE, COLUMNS, _rows("hapt", [(t, answer) for t in unseen], job.seed))


def _rows(
    method: str, tested: Sequence[tuple[MotionTrial, Answerer]], seed: int
) -> list[list[Cell]]:
    return [
        score(method, tested, seed),
        score(f"{method}, turned and clipped at 2 g", tested, seed, turned_and_clipped),
        score(f"{method}, on a rolling deck", tested, seed, augment.on_rolling_deck),
    ]


def score(
    name: str,
    tested: Sequence[tuple[MotionTrial, Answerer]],
    seed: int,
    change: Change | None = None,
) -> list[Cell]:
    """One row. The name begins with the method. A second without a posture counts as wrong."""
    method = {"activity": name.split(",")[0]}
    analyses = [analyze(changed(trial, change, seed), answer, method) for trial, answer in tested]
    truth, found = pairs(analyses, "activity", ACTIVITIES)
    recalls = [(found[truth == a] == a).mean() if a in truth else None for a in ACTIVITIES]
    coverage = (pairs(analyses, "posture", ACTIVITIES)[1] != "").mean()
    hits, false, misses = transitions(analyses)
    return [name, *recalls, coverage, f"{hits} of {hits + misses}", false]


def transitions(analyses: Sequence[AnalysedTrial]) -> Matches:
    """A hit has the right direction, within 1 s of the label. Any other event counts as false."""
    hits = false = misses = 0
    for analysis in analyses:
        events = [event for event in analysis.events if event["kind"] in _CHANGES]
        for start_s, end_s, label in analysis.spans:
            if label in _CHANGES:
                near = [
                    event
                    for event in events
                    if event["kind"] == label
                    and start_s - _TOLERANCE_S <= event["time_s"] <= end_s + _TOLERANCE_S
                ]
                hits = hits + bool(near)
                misses = misses + (not near)
                if near:
                    events.remove(near[0])
        false += len(events)
    return Matches(hits, false, misses)
