"""Joins the signals' evidence, each with a weight that falls with its quality.

As the workload thesis proposes (7.6 and 7.7), simple classifiers are added linearly. Each signal
has boosted trees and its part of a linear model; one more set of trees sees all signals together.
The model answers only while it has a signal that beat chance alone.
"""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression

from buddyline.evaluation.splits import person_folds

from ..history import ABSOLUTE, FEATURES, PER_MEASURE
from ..measures import MEASURES, SIGNAL_OF_MEASURE, SIGNALS
from .chance import beats_chance
from .examples import Examples
from .graph import Graph, Model, Scaler
from .trees import Boosted, add_trees, boost

SIGNAL_OF_FEATURE = np.repeat(SIGNAL_OF_MEASURE, PER_MEASURE)
_ALONE = {"num_iterations": 80, "num_leaves": 8, "feature_fraction": 0.2}
_TOGETHER = {"num_iterations": 250, "num_leaves": 8, "feature_fraction": 0.08}
_LEAST_WEIGHT = 0.1
_MANY_ROWS = 4000
"""From here on every other window is enough, because neighbours are alike."""


def feature_columns(
    *, history: bool = True, signals: Collection[str] = SIGNALS
) -> NDArray[np.int64]:
    """The features that a model may use. The pulse wave's own size depends on the device."""
    allowed = np.ones((len(MEASURES), PER_MEASURE), bool)
    allowed[:, ABSOLUTE:] = history
    allowed[MEASURES.index("amplitude"), :4] = False
    allowed[~np.array([name in signals for name in SIGNALS])[SIGNAL_OF_MEASURE]] = False
    return np.flatnonzero(allowed)


def fit_fusion(examples: Examples, seed: int, columns: NDArray[np.int64] | None = None) -> Model:
    """Fit the experts, and weigh them by their answers for groups that they did not see."""
    examples = examples[:: 1 + (len(examples) >= _MANY_ROWS)]
    columns = feature_columns() if columns is None else columns
    trust, skilled = _weigh_signals(examples, columns, seed)
    scaler = Scaler.fit(examples.features, columns[trust[SIGNAL_OF_FEATURE[columns]] > 0])
    scaled = scaler.apply(examples.features)
    signal_of = SIGNAL_OF_FEATURE[scaler.columns]
    labels = examples.labels[:, 0]
    weights = examples.weights()
    quality = examples.features[:, FEATURES:]
    used = np.flatnonzero(trust)

    trees = [_expert(scaled, signal_of == s, labels, weights * quality[:, s], seed) for s in used]
    trees.append(boost(scaled, np.arange(len(signal_of)), labels, weights, seed=seed, **_TOGETHER))
    linear = LogisticRegression(C=1.5 / len(signal_of), tol=1e-3, max_iter=300)
    linear.fit(scaled * quality[:, signal_of], labels, sample_weight=weights)

    graph = Graph(examples.features.shape[1])
    inputs = scaler.add_to(graph)
    qualities = graph.op("Gather", "features", FEATURES + np.arange(len(SIGNALS)), axis=1)
    shares = graph.op("Mul", qualities, trust / trust.sum(), name="weights")
    total = graph.op("ReduceSum", shares, [1])
    own = graph.op("Gather", qualities, used, axis=1)
    by_line = graph.op("MatMul", inputs, linear.coef_.T * (signal_of[:, None] == used))
    evidence = graph.op(
        "Mul",
        graph.op("Concat", add_trees(graph, inputs, trees), by_line, axis=1),
        graph.op("Concat", own, graph.op("Mul", total, total), own, axis=1),
    )
    # A sum over few signals would never leave the middle, so some of the lost scale is given back.
    hidden = graph.op("Div", evidence, graph.op("Sqrt", graph.op("Max", total, 0.25)))
    gate = graph.op("Sign", graph.op("MatMul", qualities, skilled[:, None]))
    head = np.concatenate([trust[used], np.ones(1 + len(used))]) / 3
    return graph.finish(
        hidden,
        np.outer(head, [-0.5, 0.5]),
        linear.intercept_ / 3 * [-0.5, 0.5],
        gate=graph.op("Unsqueeze", gate, [2]),
    )


def _expert(
    scaled: NDArray[np.float32],
    own: NDArray[np.bool_],
    labels: NDArray[np.int64],
    weights: NDArray[np.float64],
    seed: int,
) -> Boosted:
    """Trees for one signal. Whether it is present says nothing: its labels are balanced anew."""
    totals = np.bincount(labels, weights, minlength=2) + 1e-9
    balanced = weights * (totals.mean() / totals)[labels] + 1e-9
    return boost(scaled, np.flatnonzero(own), labels, balanced, seed=seed, **_ALONE)


def _weigh_signals(
    examples: Examples, columns: NDArray[np.int64], seed: int
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Each signal's weight, and those that beat chance alone. If none does, it is all of them."""
    scaled = Scaler.fit(examples.features, columns).apply(examples.features)
    labels = examples.labels[:, 0]
    weights = examples.weights()
    quality = examples.features[:, FEATURES:]
    signal_of = SIGNAL_OF_FEATURE[columns]
    used = np.isin(np.arange(len(SIGNALS)), signal_of) & quality.any(axis=0)
    log_odds = np.zeros(quality.shape)
    skilled = np.zeros(len(SIGNALS), bool)
    for signal in np.flatnonzero(used):
        for learn, test in person_folds(examples.groups, 3, seed):
            trusted = (weights * quality[:, signal])[learn]
            expert = _expert(scaled[learn], signal_of == signal, labels[learn], trusted, seed)
            log_odds[test, signal] = expert.log_odds(scaled[test])
        present = quality[:, signal] > 0
        answers = (log_odds[present, signal] > 0).astype(np.int64)
        skilled[signal] = beats_chance(examples[present], answers, significance=0.01)
    stack = LogisticRegression(fit_intercept=False)
    stack.fit(log_odds * quality, labels, sample_weight=weights)
    return used * stack.coef_[0].clip(_LEAST_WEIGHT), skilled if skilled.any() else used
