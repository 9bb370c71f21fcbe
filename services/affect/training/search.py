"""The workload thesis's search over kinds of classifier, split by person."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import f_classif
from sklearn.model_selection import ParameterGrid
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from buddyline.evaluation.splits import person_folds
from buddyline.progress import track

from .chance import NO_ANSWER, balanced_accuracy
from .examples import Examples
from .graph import Scaler

_FEATURES = 120
_ROWS = 1500
"""The best features and a balanced draw of windows keep the slow kinds affordable."""


def _kinds(seed: int) -> dict[str, tuple[Any, dict[str, list[Any]]]]:
    return {
        "KNN": (KNeighborsClassifier(), {"n_neighbors": [15, 75]}),
        "SVM": (SVC(), {"C": [0.1, 1]}),
        "Tree": (DecisionTreeClassifier(random_state=seed), {"max_depth": [3, 6]}),
        "Forest": (RandomForestClassifier(40, random_state=seed), {"min_samples_leaf": [5, 25]}),
        "Boosting": (
            HistGradientBoostingClassifier(max_iter=40, max_bins=16, random_state=seed),
            {"max_depth": [2, 4]},
        ),
        "MLP": (MLPClassifier((32,), max_iter=25, random_state=seed), {"alpha": [0.1, 3]}),
    }


def search(
    examples: Examples, columns: NDArray[np.int64], seed: int
) -> Iterator[tuple[str, NDArray[np.int64]]]:
    """Each kind's best setting, and its answers for unseen people.

    The setting is chosen on those same answers, which flatters the kinds against the default.
    """
    folds = list(_prepared_folds(examples, columns, seed))
    truth = examples.labels[:, 0]
    for kind, (classifier, grid) in track(_kinds(seed).items(), "classifier"):
        tried = {}
        for setting in ParameterGrid(grid):
            answers = np.full(len(examples), NO_ANSWER)
            for scaled, drawn, test in folds:
                with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                    fitted = (
                        clone(classifier).set_params(**setting).fit(scaled[drawn], truth[drawn])
                    )
                answers[test] = fitted.predict(scaled[test])
            tried[", ".join([kind, *(f"{k} {v}" for k, v in setting.items())])] = answers
        yield max(tried.items(), key=lambda item: balanced_accuracy(truth, item[1]))


def _prepared_folds(
    examples: Examples, columns: NDArray[np.int64], seed: int
) -> Iterator[tuple[NDArray[np.float32], NDArray[np.int64], NDArray[np.bool_]]]:
    random = np.random.default_rng(seed)
    asked = examples.asked
    for learn, test in person_folds(examples.people, 5, seed):
        rows = np.flatnonzero(learn & asked)
        if not (test & asked).any():
            continue
        weights = examples[learn & asked].weights()
        drawn = random.choice(rows, _ROWS, p=weights / weights.sum())
        scaled = Scaler.fit(examples.features[rows], columns).apply(examples.features)
        scaled = scaled[:, scaled[drawn].any(axis=0)]
        merit = f_classif(scaled[drawn], examples.labels[drawn, 0])[0]
        yield scaled[:, np.argsort(-merit)[:_FEATURES]], drawn, test & asked
