"""`buddyline evaluate` for affect. Every figure is for people whom the model has not seen."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from buddyline.evaluation.affect_sets import load_stress_set
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job

from ..history import FEATURES, PER_MEASURE, MeasureHistory
from ..measures import SIGNALS, WINDOW_S
from .chance import NO_ANSWER, balanced_accuracy
from .examples import Examples
from .fusion import SIGNAL_OF_FEATURE, feature_columns, fit_fusion
from .network import tune_head
from .papers import INTERVAL_INPUTS, fit_intervals, multiplications
from .personal import score, split_in_time
from .recipes import RECIPES, WORKLOAD_COLUMNS, cross_validate, unseen_models
from .search import search
from .teaching import own_examples, score_on_unseen, try_for_wearer

_SUBSETS = {
    "Fusion (default)": tuple(SIGNALS),
    "Fusion without movement": ("heart", "beats", "pulse", "eda", "temperature"),
    "Fusion on a chest strap's signals: heart and beats": ("heart", "beats"),
    "Fusion on EDA alone": ("eda",),
}


def evaluate(model: str, job: Job) -> list[Table]:
    """Score a recipe on the public data or on users' own, and write nothing."""
    recipe = RECIPES[model]
    if job.wearer:
        return [try_for_wearer(recipe, job, job.wearer)[1]]
    own = job.user_data is not None or not recipe.sets
    examples = own_examples(recipe, job) if own else recipe.public_examples(job)
    if not own and model in _PUBLIC_TABLES:
        return _PUBLIC_TABLES[model](examples, job)
    tables = [score_on_unseen(recipe, examples, job.seed)[0]]
    if model in ("stress", "workload", "pleasantness"):
        columns = WORKLOAD_COLUMNS if model == "workload" else feature_columns()
        tables.append(
            _by_set("Other classifiers", examples, dict(search(examples, columns, job.seed)))
        )
    return tables


def _stress_tables(examples: Examples, job: Job) -> list[Table]:
    answers = {name: np.full(len(examples), NO_ANSWER) for name in _SUBSETS}
    tuned: dict[str, list[tuple[float, float]]] = {}
    for model, test in unseen_models(examples, fit_fusion, job.seed):
        for name, signals in _SUBSETS.items():
            answers[name][test] = model.answers(_only(examples.features[test], signals))[:, 0]
        for person in np.unique(examples.people[test]):
            own = examples[examples.people == person]
            if parts := split_in_time(own):
                scores = score(model, parts[1]), score(tune_head(model, parts[0]), parts[1])
                tuned.setdefault(own.sets[0], []).append(scores)
    answers |= search(examples, feature_columns(), job.seed)
    control = cross_validate(_out_of_step(examples, job.seed), fit_fusion, job.seed)
    answers["Control: signals shifted against the labels"] = control[:, 0]
    gains: list[list[Cell]] = []
    for name, pairs in tuned.items():
        before, after = np.array(pairs).T
        gain = after - before
        gains.append([name, len(pairs), before.mean(), after.mean(), gain.mean(), (gain > 0).sum()])
    columns = ["Set", "People", "Shared", "Fine-tuned", "Gain", "People who gain"]
    note = "Tuned on each person's earlier 60% of labelled time, and scored on the rest."
    return [
        _by_set("Stress task against rest", examples, answers),
        Table("Fine-tuning for one wearer", columns, gains, note),
    ]


def _workload_tables(examples: Examples, job: Job) -> list[Table]:
    recipe = RECIPES["workload"]
    answers = {"Fusion (default)": cross_validate(examples, recipe.fit, job.seed)[:, 0]}
    answers |= search(examples, WORKLOAD_COLUMNS, job.seed)
    other_sets = dict.fromkeys(RECIPES["stress"].sets, load_stress_set)
    others = replace(recipe, sets=other_sets).public_examples(job)
    moved = recipe.fit(examples[examples.asked], job.seed).answers(others.features)[:, 0]
    return [
        _by_set("Workload against rest", examples, answers),
        _by_set("Workload in other studies' mental tasks", others, {"Fusion from cogwear": moved}),
    ]


def _interval_tables(examples: Examples, job: Job) -> list[Table]:
    variants = [(name, columns, False) for name, columns in INTERVAL_INPUTS.items()]
    variants.append(("Both, with pre-learning", variants[-1][1], True))
    asked = examples[examples.asked]
    rows = []
    for name, columns, prelearn in variants:
        fit = partial(fit_intervals, columns=columns, prelearn=prelearn)
        answers = cross_validate(asked, fit, job.seed)[:, 0]
        rows.append(
            [name, *_scores(asked, answers), *multiplications(len(columns), prelearn=prelearn)]
        )
    sets = np.unique(asked.sets).tolist()
    covered = (f"{examples.asked[examples.sets == name].mean():.0%} of {name}" for name in sets)
    return [
        Table(
            "Stress from beat intervals alone",
            ["Input", *sets, "Multiplications to answer", "To learn from a window"],
            rows,
            f"Balanced accuracy on the windows with 56 good intervals: {' and '.join(covered)}.",
        )
    ]


_PUBLIC_TABLES = {
    "stress": _stress_tables,
    "stress_intervals": _interval_tables,
    "workload": _workload_tables,
}


def _scores(examples: Examples, answers: NDArray[np.int64]) -> list[Cell]:
    sets = examples.sets
    truth = examples.labels[:, 0]
    return [balanced_accuracy(truth[sets == s], answers[sets == s]) for s in np.unique(sets)]


def _by_set(title: str, examples: Examples, answers: Mapping[str, NDArray[np.int64]]) -> Table:
    names = [name or "Balanced accuracy" for name in np.unique(examples.sets).tolist()]
    rows = [
        [method, *_scores(examples, given), (given != NO_ANSWER).mean()]
        for method, given in answers.items()
    ]
    note = (
        f"Balanced accuracy on {len(examples)} windows of {len(set(examples.people))} people. "
        "A missing answer counts as wrong."
    )
    return Table(title, ["Method", *names, "Coverage"], rows, note)


def _only(features: NDArray[np.float32], signals: Collection[str]) -> NDArray[np.float32]:
    """The features as they would be without the other sensors."""
    kept = np.array([name in signals for name in SIGNALS])
    values = np.where(kept[SIGNAL_OF_FEATURE], features[:, :FEATURES], np.nan)
    return np.hstack([values, features[:, FEATURES:] * kept], dtype=np.float32)


def _out_of_step(examples: Examples, seed: int) -> Examples:
    """Play each recording's measures from a random point, and keep the labels where they are.

    Only the time since the start can then tell the labels, if the features give it away.
    """
    random = np.random.default_rng(seed)
    features = examples.features.copy()
    for recording in np.unique(examples.recordings):
        rows = np.flatnonzero(examples.recordings == recording)
        source = np.nan_to_num(examples.features[rows, FEATURES:]).astype(float)
        measures = examples.features[rows, :FEATURES:PER_MEASURE].astype(float)
        history = MeasureHistory()
        offset = int(random.integers(len(rows)))
        for row in rows:
            for window in range(history.windows, int(examples.times_s[row]) // WINDOW_S):
                played = (offset + window) % len(rows)
                history.add(measures[played], source[played])
                history.windows = window + 1
            features[row] = history.features()
    return replace(examples, features=features)
