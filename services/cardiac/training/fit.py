"""Fit the beat network: Muon on the kernels, Adam on the rest."""

from typing import Any

import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

from buddyline.logs import log

from .batches import Batches
from .network import STATE_SIZE, forward

Weights = dict[str, NDArray[np.float32]]
BATCH = 20
_REPORT_STEPS = 500
_DECAY_SHARE = 0.6


def _orthogonal(matrix: Any) -> Any:
    """The nearest matrix with unit singular values, roughly, by Newton-Schulz steps."""
    tall = matrix.shape[0] > matrix.shape[1]
    x = tf.transpose(matrix) if tall else matrix
    x /= tf.norm(x) + 1e-9
    for _ in range(5):
        gram = tf.matmul(x, x, transpose_b=True)
        x = 3.4445 * x + (-4.775 * gram + 2.0315 * gram @ gram) @ x
    return tf.transpose(x) if tall else x


def _training_step(weights: dict[str, Any]) -> Any:
    means = {name: tf.Variable(tf.zeros_like(value)) for name, value in weights.items()}
    squares = {name: tf.Variable(tf.zeros_like(value)) for name, value in weights.items()}

    def step(features: Any, beat: Any, chaos: Any, rate: Any) -> Any:
        entropy = tf.nn.sigmoid_cross_entropy_with_logits
        with tf.GradientTape() as tape:
            beat_logit, chaos_logit, _ = forward(weights, features, tf.zeros([BATCH, STATE_SIZE]))
            beat_loss = tf.reduce_mean(entropy(beat, beat_logit))
            chaos_loss = tf.reduce_mean(entropy(chaos, chaos_logit) * tf.minimum(chaos + 1, 1))
            loss = beat_loss + 0.1 * chaos_loss
        for name, gradient in tape.gradient(loss, weights).items():
            weight = weights[name]
            mean = means[name].assign(0.93 * means[name] + 0.07 * gradient)
            if len(weight.shape) == 2 and weight.shape[1] > 1:
                direction = _orthogonal(0.93 * mean + 0.07 * gradient)
                weight.assign_sub(
                    rate * (0.2 * max(weight.shape) ** 0.5 * direction + 0.05 * weight)
                )
            else:
                square = squares[name].assign(0.99 * squares[name] + 0.01 * gradient**2)
                weight.assign_sub(rate * mean / (tf.sqrt(square) + 1e-8))
        return tf.stack([beat_loss, chaos_loss])

    return tf.function(step)


def fit(weights: Weights, batches: Batches, steps: int, peak_rate: float) -> list[float]:
    """Improve `weights` in place, and give the mean of both losses over the last steps."""
    variables = {name: tf.Variable(value) for name, value in weights.items()}
    step = _training_step(variables)
    losses = []
    for done in range(1, steps + 1):
        rate = peak_rate * min(done / 100, 1.0, 0.01 + (1 - done / steps) / _DECAY_SHARE)
        losses.append(step(*batches.batch(BATCH), tf.constant(rate, tf.float32)).numpy())
        if done % _REPORT_STEPS == 0:
            log.info(f"Step {done} of {steps}", loss=np.mean(losses[-_REPORT_STEPS:], 0))
    weights.update({name: value.numpy() for name, value in variables.items()})
    return list(map(float, np.mean(losses[-_REPORT_STEPS:], 0)))
