"""Fits the sleep models to polysomnography, and scores every method on people left out."""

import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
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
from buddyline.evaluation.splits import person_folds, set_aside
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.inference.export_sklearn import export_classifier
from buddyline.offline import analyze_tables
from buddyline.stage.wearer import describe_wearer
from buddyline.tables.rows import Row

from .. import order
from ..alternatives.clusters import AutoencoderKMeans, fit_pca_kmeans
from ..features import STAGES

_NO_ANSWER = len(STAGES)
_REM = STAGES.index("rem")
_REBALANCE = 0.4
"""Weights are a stage's share to the minus this power: 0 favours light sleep, 1 rare stages."""


class Epochs(NamedTuple):
    """Scored epochs. Features are NaN where the stage abstains."""

    features: NDArray[np.float32]
    rem_features: NDArray[np.float32]
    stages: NDArray[np.int64]
    people: NDArray[np.str_]
    records: NDArray[np.str_]

    def asked(self, among: NDArray[np.bool_] | bool = True) -> "Epochs":
        """Those of some epochs about which the models were asked."""
        chosen = np.isfinite(self.features[:, 0]) & among
        return Epochs._make(column[chosen] for column in self)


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


def fit_rem(features: NDArray[np.float32], stages: NDArray[np.int64]) -> Any:
    """A linear model of REM against the rest."""
    return make_pipeline(StandardScaler(), LogisticRegression(C=0.01)).fit(
        features, 1 * (stages == _REM)
    )


def _fit_autoencoder(features: NDArray[np.float32], stages: NDArray[np.int64], seed: int) -> Any:
    return AutoencoderKMeans().fit(features, stages, seed)


def _export_default(epochs: Epochs, seed: int, folder_of: Callable[[str], Path]) -> None:
    features, rem_features, stages, *_ = epochs
    export_classifier(fit_ensemble(features, stages, seed), folder_of("sleep"), features[::20])
    export_classifier(fit_rem(rem_features, stages), folder_of("sleep_rem"), rem_features[::20])


def train(job: Job) -> None:
    """Fit the four models to everyone."""
    epochs = collect(load_slpdb(job.data("slpdb"))).asked()
    features = epochs.features
    _export_default(epochs, job.seed, job.version_folder)
    clusters = fit_pca_kmeans(features, epochs.stages, job.seed)
    export_classifier(clusters, job.version_folder("sleep_pca_kmeans"), features[::20])
    _fit_autoencoder(features, epochs.stages, job.seed).export(
        job.version_folder("sleep_autoencoder_kmeans"), features[:8]
    )


def evaluate(job: Job) -> Table:
    """Leave out each person, or for the autoencoder a third. No answer is a wrong answer."""
    records = load_slpdb(job.data("slpdb"))
    epochs = collect(records)
    ensemble = cross_validate(epochs, fit_ensemble, job.seed)
    answers = {
        "Default": in_order(epochs, ensemble),
        "Its ensemble alone": _likeliest(ensemble),
        "Thesis: rules": _analysed(records, methods={"sleep": "rules"}),
        "Thesis: PCA + KMeans": _likeliest(cross_validate(epochs, fit_pca_kmeans, job.seed)),
        "Thesis: autoencoder + KMeans": _likeliest(
            cross_validate(epochs, _fit_autoencoder, job.seed, folds=3)
        ),
    }
    return Table(
        "Sleep stages from beat intervals",
        ["Method", "Kappa", "Accuracy", *(f"Recall {s}" for s in STAGES), "REM right", "Coverage"],
        [
            ["Default, on the people set aside", *score_set_aside(records, epochs, job.seed)],
            *([name, *_scores(epochs.stages, answer)] for name, answer in answers.items()),
        ],
        f"slpdb: {len(epochs.stages)} epochs of {len(set(epochs.people))} people.",
    )


def score_set_aside(records: Sequence[Labelled], epochs: Epochs, seed: int) -> list[Cell]:
    """Fit to the others, and analyse the people set aside as `buddyline analyze` does."""
    aside = set_aside(record.person for record in records)
    is_aside = np.isin(epochs.people, list(aside))
    with tempfile.TemporaryDirectory() as folder:
        _export_default(epochs.asked(~is_aside), seed, lambda name: Path(folder, name, "1"))
        unseen = [record for record in records if record.person in aside]
        return _scores(epochs.stages[is_aside], _analysed(unseen, model_folders=[Path(folder)]))


def collect(records: Sequence[Labelled]) -> Epochs:
    """Run the records through the stages, and keep what the sleep models are asked."""
    parts = []
    for record in records:
        rem = Capture({"sleep_rem": (2,)}, lambda others: [None] * len(others))
        capture = Capture({"sleep": (len(STAGES),)}, rem.answer)
        rows, stages = _scored_rows(record, answer=capture.answer)
        features = (asked.features(rows, "model_version") for asked in (capture, rem))
        names = (np.full(len(rows), name) for name in (record.person, record.recording.name))
        parts.append((*features, stages, *names))
    return Epochs(*map(np.concatenate, zip(*parts, strict=True)))


def cross_validate(
    epochs: Epochs, fit: Callable[..., Any], seed: int, folds: int | None = None
) -> NDArray[np.float64]:
    """Each epoch's probabilities from a model that has not seen the person, or NaN."""
    asked = np.isfinite(epochs.features[:, 0])
    answers = np.full((len(asked), len(STAGES)), np.nan)
    for learn, test in person_folds(epochs.people, folds or len(set(epochs.people))):
        model = fit(epochs.features[learn & asked], epochs.stages[learn & asked], seed)
        answers[test & asked] = model.predict_proba(epochs.features[test & asked])
    return answers


def in_order(epochs: Epochs, ensemble: NDArray[np.float64]) -> NDArray[np.int64]:
    """Add the REM model and the order of stages, as the stage does, with each person left out."""
    beliefs = np.full(ensemble.shape, np.nan)
    for record, person in set(zip(epochs.records, epochs.people, strict=True)):
        others = epochs.asked(epochs.people != person)
        rows = np.flatnonzero((epochs.records == record) & np.isfinite(ensemble[:, 0]))
        rems = fit_rem(others.rem_features, others.stages).predict_proba(epochs.rem_features[rows])
        for row, rem in zip(rows, rems[:, 1], strict=True):
            before = beliefs[row - 1].tolist() if row - 1 in rows else ()
            beliefs[row] = order.follow(before, order.with_rem(ensemble[row], rem))
    return _likeliest(beliefs)


def _likeliest(probabilities: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.where(np.isnan(probabilities[:, 0]), _NO_ANSWER, probabilities.argmax(axis=1))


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


def _analysed(records: Sequence[Labelled], **options: Any) -> NDArray[np.int64]:
    rows = [row for record in records for row in _scored_rows(record, **options)[0]]
    return np.array([STAGES.index(row["stage"]) if "stage" in row else _NO_ANSWER for row in rows])


def _scores(truth: NDArray[np.int64], answers: NDArray[np.int64]) -> list[Cell]:
    right = answers == truth
    recalls = [right[truth == stage].mean() for stage in range(len(STAGES))]
    coverage = (answers != _NO_ANSWER).mean()
    kappa = cohen_kappa_score(truth, answers)
    return [kappa, right.mean(), *recalls, right[answers == _REM].mean(), coverage]
