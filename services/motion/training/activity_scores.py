"""Scores posture, changes of posture and falls."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from buddyline.evaluation.motion_sets import (
    MotionTrial,
    load_dsads,
    load_forth_trace,
    load_hapt,
    load_umafall,
)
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
    turned_and_clipped,
)

FOLDS = 3
COLUMNS = ("Method", *ACTIVITIES, "Coverage", "Transitions found", "False")
SPOILT_FALLS = ("06_backwardFall", "06_lateralFall")
"""The first reads a quarter of its true size through the fall. The second ends at the impact."""
_CHANGES = ("sit_to_stand", "stand_to_sit")
_TOLERANCE_S = 1.0


def evaluate(job: Job) -> Table:
    """Cross-validate the activity model, as recorded and under harder conditions."""
    trials = activity.labelled_trunks(job)
    own = {trial.name: activity.examples(trial, job.seed) for trial in trials}
    others = [activity.examples(trial, job.seed) for trial in activity.other_trunks(job)]

    def fit(seen: list[MotionTrial], folder: Path) -> None:
        activity.fit([*(own[t.name] for t in seen), *others], folder / "activity" / "1", job.seed)

    with cross_validated(trials, FOLDS, job.seed, fit) as tested:
        rows = [
            score("trained", tested, job.seed),
            score("trained, turned and clipped at 2 g", tested, job.seed, turned_and_clipped),
            score("trained, on a rolling deck", tested, job.seed, augment.on_rolling_deck),
        ]
    if not job.user_data:
        shipped = LocalModels(job.model_folders).answer
        chest = [(trial, shipped) for trial in load_forth_trace(job.data("forth-trace"))]
        rows.append(score("trained, on forth-trace", chest, job.seed))
    return Table("Activity: recall each second", COLUMNS, rows)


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


def evaluate_falls(job: Job) -> Table:
    """Count the trials with a fall event. No model is involved, so none is loaded."""
    chest, waist = (load_umafall(job.data("umafall"), site) for site in ("chest", "waist"))
    sports = [
        replace(trial, sensors={"chest": trial.sensors["torso"]})
        for trial in load_dsads(job.data("dsads"))
    ]
    sets: list[tuple[str, list[MotionTrial], Change | None]] = [
        ("umafall, chest", chest, None),
        ("umafall, chest, turned and clipped at 2 g", chest, turned_and_clipped),
        ("umafall, chest, on a rolling deck", chest, augment.on_rolling_deck),
        ("umafall, waist", waist, None),
        ("dsads, chest", sports, None),
        ("hapt, waist", load_hapt(job.data("hapt")), None),
    ]
    no_models = LocalModels([]).answer
    rows = []
    for name, trials, change in sets:
        falls: list[bool] = []
        others: list[bool] = []
        for trial in trials:
            if trial.name not in SPOILT_FALLS:
                events = analyze(changed(trial, change, job.seed), no_models).events
                is_fall = trial.stretches[0].label == "fall"
                (falls if is_fall else others).append(any(e["kind"] == "fall" for e in events))
        rows.append([name, *(f"{sum(x)} of {len(x)}" if x else None for x in (falls, others))])
    columns = ("Recordings", "Falls found", "Other recordings with a false fall")
    return Table("Falls", columns, rows, f"Left out as spoilt: {', '.join(SPOILT_FALLS)}.")
