"""Balanced accuracy, and the test that a model must pass before it may speak."""

import numpy as np
from numpy.typing import NDArray

from buddyline.evaluation.labelled import UNLABELLED

from .examples import Examples

NO_ANSWER = -1
_SHUFFLES = 1999
_SIGNIFICANCE = 0.001
"""Strict, because the folds learn from each other's labels, which makes lucky scores commoner."""
_MARGIN = 0.05


def balanced_accuracy(truth: NDArray[np.int64], answers: NDArray[np.int64]) -> float:
    """The mean recall of the labels that occur. A missing answer is a wrong one."""
    recalls = [(answers[truth == label] == label).mean() for label in set(truth) - {UNLABELLED}]
    return float(np.mean(recalls)) if recalls else np.nan


def beats_chance(
    examples: Examples,
    answers: NDArray[np.int64],
    scale: int = 0,
    significance: float = _SIGNIFICANCE,
) -> bool:
    """Whether held-out answers are 5 points above chance, and shuffled labels rarely match them.

    Neighbouring windows are alike, so labels are shuffled by whole stretches. That is done within
    each person, so that telling people apart does not pass for telling their states apart.
    """
    labelled = examples.labels[:, scale] != UNLABELLED
    truth = examples.labels[labelled, scale]
    answers = answers[labelled]
    kinds = np.unique(truth)
    score = balanced_accuracy(truth, answers)
    if len(kinds) < 2 or score < 1 / len(kinds) + _MARGIN:
        return False
    _, first, stretch = np.unique(
        examples.stretches[labelled], return_index=True, return_inverse=True
    )
    shuffled = np.tile(truth[first], (_SHUFFLES, 1))
    owners = examples.people[labelled][first]
    random = np.random.default_rng(0)
    for person in np.unique(owners):
        shuffled[:, owners == person] = random.permuted(shuffled[:, owners == person], axis=1)
    sizes = np.bincount(stretch)
    recalls = []
    for label in kinds:
        given = np.bincount(stretch, answers == label)
        recalls.append((shuffled == label) @ given / ((shuffled == label) @ sizes))
    as_good = (np.mean(recalls, axis=0) >= score - 1e-9).sum()
    return bool((1 + as_good) / (1 + _SHUFFLES) <= significance)
