"""The models of the diver report and of the rehabilitation slides."""

import numpy as np
from numpy.typing import NDArray
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from ..alternatives.intervals import CVRR, FREQUENCY, RAW
from ..alternatives.tdnn import PER_STEP, STEPS
from ..outputs import EMOTIONS, LEVELS, PAD_SCALES
from .examples import Examples
from .graph import Graph, Model, Scaler
from .network import ShallowNetwork, targets_of

INTERVAL_INPUTS = {
    "Raw intervals": RAW,
    "CVRR": CVRR,
    "Frequency": FREQUENCY,
    "CVRR and frequency": np.concatenate([CVRR, FREQUENCY]),
}
HIDDEN_UNITS = 30
PRELEARNT_UNITS = 10
INTERVAL_EPOCHS = 10
"""The slides allow 1,200, on artificial intervals. Real people are overfitted far sooner."""
_PAD_UPDATES = 600
_TDNN_POSITIONS = 7
_TDNN_UNITS = 12
_NEVER = -1e4


def fit_intervals(
    examples: Examples,
    seed: int,
    columns: NDArray[np.int64] = INTERVAL_INPUTS["CVRR and frequency"],
    *,
    prelearn: bool = False,
) -> Model:
    """The 56-30-2 network. Pre-learning fits ten of its units to CVRR first, and freezes them."""
    scaler = Scaler.fit(examples.features, columns)
    targets = targets_of(examples, 2)
    inputs = scaler.apply(examples.features)
    network = ShallowNetwork.new(np.arange(len(columns))[None], HIDDEN_UNITS, 2, "Relu", seed)
    frozen = PRELEARNT_UNITS * prelearn
    if prelearn:
        first = ShallowNetwork.new(CVRR[None], frozen, 2, "Relu", seed)
        first.learn(inputs, targets, epochs=INTERVAL_EPOCHS, seed=seed)
        network.weights[:, :frozen] = 0
        network.weights[CVRR, :frozen] = first.weights
        network.bias[:frozen] = first.bias
        network.head[:frozen] = first.head
    network.learn(inputs, targets, epochs=INTERVAL_EPOCHS, seed=seed, frozen_units=frozen)
    return network.model(scaler, examples.features.shape[1])


def multiplications(inputs: int, *, prelearn: bool = False) -> tuple[int, int]:
    """Those of one answer, and of learning from one window once: forwards, back and the update."""

    def learning(width: int, units: int) -> int:
        return 2 * width * units + 3 * 2 * units

    if not prelearn:
        return (inputs + 2) * HIDDEN_UNITS, learning(inputs, HIDDEN_UNITS)
    free = HIDDEN_UNITS - PRELEARNT_UNITS
    frozen = (len(CVRR) + 2) * PRELEARNT_UNITS
    main = learning(inputs, free) + frozen + 2 * PRELEARNT_UNITS
    return (inputs + 2) * free + frozen, learning(len(CVRR), PRELEARNT_UNITS) + main


def fit_pad(examples: Examples, seed: int) -> Model:
    """The 30-20-9 perceptron."""
    return _fit_levels(examples, np.arange(examples.features.shape[1])[None], 20, seed)


def fit_pad_tdnn(examples: Examples, seed: int) -> Model:
    """Twelve units that see 18 of the 24 steps, in seven positions."""
    seen = np.arange((STEPS - _TDNN_POSITIONS + 1) * PER_STEP)
    windows = PER_STEP * np.arange(_TDNN_POSITIONS)[:, None] + seen
    return _fit_levels(examples, windows, _TDNN_UNITS, seed)


def fit_emotion(examples: Examples, seed: int) -> Model:
    """Linear discriminants with equal priors. An emotion without examples is never named."""
    scaler = Scaler.fit(examples.features)
    labels = examples.labels[:, 0]
    seen = np.unique(labels)
    priors = np.full(len(seen), 1 / len(seen))
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.1, priors=priors)
    lda.fit(scaler.apply(examples.features), labels)
    weights = np.zeros((len(scaler.columns), len(EMOTIONS)))
    bias = np.full(len(EMOTIONS), _NEVER)
    bias[seen] = 0
    scored = seen[-len(lda.coef_) :]  # Two labels share one discriminant.
    weights[:, scored] = lda.coef_.T
    bias[scored] = lda.intercept_
    graph = Graph(examples.features.shape[1])
    return graph.finish(scaler.add_to(graph), weights, bias)


def _fit_levels(examples: Examples, windows: NDArray[np.int64], units: int, seed: int) -> Model:
    scaler = Scaler.fit(examples.features)
    network = ShallowNetwork.new(windows, units, len(PAD_SCALES) * len(LEVELS), "Tanh", seed)
    network.learn(
        scaler.apply(examples.features),
        targets_of(examples, len(LEVELS)),
        epochs=max(2, 20 * _PAD_UPDATES // len(examples)),
        seed=seed,
        rate=0.05,
        decay=0.02,
    )
    return network.model(scaler, examples.features.shape[1], len(PAD_SCALES))
