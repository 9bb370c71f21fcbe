"""Fits the sleep models to polysomnography, and scores every method on people left out."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import HistGradientBoostingClassifier, VotingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import cohen_kappa_score
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from buddyline.evaluation.capture import Capture
from buddyline.evaluation.labelled import UNLABELLED, Labelled
from buddyline.evaluation.slpdb import load_slpdb
from buddyline.evaluation.splits import person_folds
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.inference.export_sklearn import export_classifier
from buddyline.offline import analyze_tables
from buddyline.stage.wearer import describe_wearer
from buddyline.tables.rows import Row

from ..alternatives.clusters import AutoencoderKMeans, fit_pca_kmeans
from ..features import STAGES

_NO_ANSWER = len(STAGES)
_REBALANCE = 0.4
"""Weights are a stage's share to the minus this power: 0 favours light sleep, 1 rare stages."""


class Epochs(NamedTuple):
    """Scored epochs. Features are NaN where the stage abstains."""

    features: NDArray[np.float32]
    stages: NDArray[np.int64]
    people: NDArray[np.str_]


def fit_ensemble(features: NDArray[np.float32], stages: NDArray[np.int64], seed: int) -> Any:
    """Average a linear model, boosted trees and three small networks, which err differently."""
    members: list[tuple[str, Any]] = [
        (f"mlp{n}", MLPClassifier((64,), alpha=1, learning_rate_init=2e-3, max_iter=12))
        for n in range(3)
    ]
    trees = HistGradientBoostingClassifier(
        learning_rate=0.15, max_iter=40, max_depth=4, min_samples_leaf=40, max_features=0.15
    )
    members += [("trees", trees.set_params(max_bins=32)), ("linear", LogisticRegression(C=0.005))]
    for number, (_, member) in enumerate(members):
        member.set_params(random_state=seed + number)
    vote = VotingClassifier(
        members, voting="soft", weights=np.array([1, 1, 1, 2, 2]), flatten_transform=False
    )
    weights = np.bincount(stages)[stages] ** -_REBALANCE
    # Ranks repeat, and a split that lay exactly on one would round either way in the ONNX copy.
    features = features + np.random.default_rng(seed).normal(0, 1e-3, features.shape).astype("f4")
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return make_pipeline(StandardScaler(), vote).fit(
            features, stages, votingclassifier__sample_weight=weights / weights.mean()
        )


def _fit_autoencoder(features: NDArray[np.float32], stages: NDArray[np.int64], seed: int) -> Any:
    return AutoencoderKMeans().fit(features, stages, seed)


def train(job: Job) -> None:
    """Fit the three models to everyone."""
    epochs = collect(load_slpdb(job.data("slpdb")))
    asked = np.isfinite(epochs.features[:, 0])
    features = epochs.features[asked]
    stages = epochs.stages[asked]
    for name, fit in (("sleep", fit_ensemble), ("sleep_pca_kmeans", fit_pca_kmeans)):
        export_classifier(fit(features, stages, job.seed), job.version_folder(name), features[::20])
    _fit_autoencoder(features, stages, job.seed).export(
        job.version_folder("sleep_autoencoder_kmeans"), features[:8]
    )


def evaluate(job: Job) -> Table:
    """Leave out each person, or for the autoencoder a third. No answer is a wrong answer."""
    records = load_slpdb(job.data("slpdb"))
    epochs = collect(records)
    answers = {
        "Trained ensemble (default)": cross_validate(epochs, fit_ensemble, job.seed),
        "Thesis: rules": np.concatenate([_by_rules(record) for record in records]),
        "Thesis: PCA + KMeans": cross_validate(epochs, fit_pca_kmeans, job.seed),
        "Thesis: autoencoder + KMeans": cross_validate(epochs, _fit_autoencoder, job.seed, folds=3),
    }
    return Table(
        "Sleep stages from beat intervals",
        ["Method", "Kappa", "Accuracy", *(f"Recall {s}" for s in STAGES), "Coverage"],
        [[name, *_scores(epochs.stages, answer)] for name, answer in answers.items()],
        f"slpdb: {len(epochs.stages)} epochs of {len(set(epochs.people))} people.",
    )


def collect(records: Sequence[Labelled]) -> Epochs:
    """Run the records through the stages, and keep what the sleep model is asked."""
    parts = []
    for record in records:
        capture = Capture({"sleep": (len(STAGES),)}, lambda others: [None] * len(others))
        rows, stages = _scored_rows(record, answer=capture.answer)
        people = np.full(len(rows), record.person)
        parts.append((capture.features(rows, "model_version"), stages, people))
    return Epochs(*map(np.concatenate, zip(*parts, strict=True)))


def cross_validate(
    epochs: Epochs, fit: Callable[..., Any], seed: int, folds: int | None = None
) -> NDArray[np.int64]:
    """Each epoch's stage, from a model that has not seen the person."""
    asked = np.isfinite(epochs.features[:, 0])
    answers = np.full(len(asked), _NO_ANSWER)
    for learn, test in person_folds(epochs.people, folds or len(set(epochs.people))):
        model = fit(epochs.features[learn & asked], epochs.stages[learn & asked], seed)
        answers[test & asked] = model.predict_proba(epochs.features[test & asked]).argmax(axis=1)
    return answers


def _scored_rows(record: Labelled, **options: Any) -> tuple[list[Row], NDArray[np.int64]]:
    """A row for each scored epoch, empty if the stage gave none, and the true stages."""
    wearer = describe_wearer("sleeper")
    tables = analyze_tables(
        record.recording, wearer, services=["sleep"], without=["motion", "respiration"], **options
    )
    by_time = {row["time_s"]: row for row in tables["sleep"]}
    ends_s = np.array([span.end_s for span in record.spans])
    stages = record.labels_at(ends_s, STAGES)
    scored = stages != UNLABELLED
    return [by_time.get(end_s, {}) for end_s in ends_s[scored]], stages[scored]


def _by_rules(record: Labelled) -> NDArray[np.int64]:
    rows, _ = _scored_rows(record, methods={"sleep": "rules"})
    return np.array([STAGES.index(row["stage"]) if "stage" in row else _NO_ANSWER for row in rows])


def _scores(truth: NDArray[np.int64], answers: NDArray[np.int64]) -> list[Cell]:
    right = answers == truth
    recalls = [right[truth == stage].mean() for stage in range(len(STAGES))]
    coverage = (answers != _NO_ANSWER).mean()
    return [cohen_kappa_score(truth, answers), right.mean(), *recalls, coverage]
