"""The papers' networks of one hidden layer, and the head that fine-tuning fits.

They need what scikit-learn's lack: shared and frozen weights, and several scales of which a window
may have only some. They are far too small to be worth TensorFlow's start-up.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import log_softmax

from buddyline.evaluation.labelled import UNLABELLED

from .examples import Examples
from .graph import Graph, Model, Scaler

Array = NDArray[np.float64]


def targets_of(examples: Examples, labels: int) -> Array:
    """One-hot labels [row, scale, label], scaled by their weights and zero where there is none."""
    weights = np.column_stack([examples.weights(s) for s in range(examples.labels.shape[1])])
    weights[examples.labels == UNLABELLED] = 0
    return np.asarray(np.eye(labels)[examples.labels] * weights[..., None])


def _errors(logits: Array, targets: Array) -> Array:
    """The gradient of the weighted cross-entropy."""
    odds = np.exp(logits.reshape(targets.shape).clip(-200, 200))
    errors = odds * (targets.sum(axis=2) / odds.sum(axis=2))[..., None] - targets
    return np.asarray(errors.reshape(logits.shape))


@dataclass
class ShallowNetwork:
    """The same hidden units look at each row of `windows`, which lists input columns."""

    windows: NDArray[np.int64]
    activation: Literal["Relu", "Tanh"]
    weights: Array
    bias: Array
    head: Array
    head_bias: Array

    @classmethod
    def new(
        cls,
        windows: NDArray[np.int64],
        units: int,
        outputs: int,
        activation: Literal["Relu", "Tanh"],
        seed: int,
    ) -> Self:
        """One window makes a plain perceptron, and several a time-delay network."""
        random = np.random.default_rng(seed)
        (count, width) = windows.shape
        weights = random.normal(0, width**-0.5, (width, units))
        head = random.normal(0, 0.1 * (count * units) ** -0.5, (count * units, outputs))
        return cls(windows, activation, weights, np.zeros(units), head, np.zeros(outputs))

    def learn(
        self,
        inputs: NDArray[np.float32],
        targets: Array,
        *,
        epochs: int,
        seed: int,
        rate: float = 0.01,
        decay: float = 0.0,
        frozen_units: int = 0,
    ) -> None:
        """Stochastic gradient descent in batches of 20, which spares the first `frozen_units`."""
        random = np.random.default_rng(seed)
        free = slice(frozen_units, None)
        for _ in range(epochs):
            for rows in np.array_split(random.permutation(len(inputs)), -(-len(inputs) // 20)):
                seen = inputs[rows][:, self.windows].reshape(-1, len(self.weights))
                sums = seen @ self.weights + self.bias
                active = np.tanh(sums) if self.activation == "Tanh" else np.maximum(sums, 0)
                hidden = active.reshape(len(rows), -1)
                errors = _errors(hidden @ self.head + self.head_bias, targets[rows]) / len(rows)
                slopes = 1 - active**2 if self.activation == "Tanh" else sums > 0
                back = ((errors @ self.head.T).reshape(active.shape) * slopes)[:, free]
                self.head -= rate * (hidden.T @ errors + decay * self.head)
                self.head_bias -= rate * errors.sum(axis=0)
                self.weights[:, free] -= rate * (seen.T @ back + decay * self.weights[:, free])
                self.bias[free] -= rate * back.sum(axis=0)

    def model(self, scaler: Scaler, width: int, scales: int = 1) -> Model:
        """The served form, for `width` features of which `scaler` picks the inputs."""
        graph = Graph(width)
        seen = graph.op("Gather", scaler.add_to(graph), self.windows, axis=1)
        sums = graph.op("Add", graph.op("MatMul", seen, self.weights), self.bias)
        hidden = graph.op("Flatten", graph.op(self.activation, sums))
        return graph.finish(hidden, self.head, self.head_bias, scales=scales)


def tune_head(model: Model, examples: Examples, stiffness: float = 10.0) -> Model:
    """Refit the last layer alone. It is pulled towards its old values as by `stiffness` windows."""
    start = np.vstack([model.constant("head_weights"), model.constant("head_bias")]).astype(float)
    hidden = np.column_stack([model.run("hidden", examples.features), np.ones(len(examples))])
    targets = targets_of(examples, start.shape[1] // examples.labels.shape[1])

    def loss(flat: Array) -> tuple[float, Array]:
        head = flat.reshape(start.shape)
        logits = hidden @ head
        moved = head - start
        entropy = -(targets * log_softmax(logits.reshape(targets.shape), axis=2)).sum()
        gradient = hidden.T @ _errors(logits, targets) + 2 * stiffness * moved
        return entropy + stiffness * np.square(moved).sum(), gradient.ravel()

    head = minimize(loss, start.ravel(), jac=True, method="L-BFGS-B").x.reshape(start.shape)
    return model.replaced(head_weights=head[:-1], head_bias=head[-1])
