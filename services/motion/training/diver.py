"""Trains and scores the diver report's DTW templates and its four-frame network."""

from collections.abc import Callable, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from sklearn.cluster import KMeans

from buddyline.evaluation.table import Table
from buddyline.evaluation.task import Job
from buddyline.inference.export import export_function, export_network
from buddyline.inference.folders import keep_off_the_server

from ..alternatives.diver import FRAMES, METHODS, four_of, frames_of
from ..pose import OUTPUT_PREFIX, SPAN_S
from ..window import Floats
from . import poses
from .networks import fit_softmax, standardised
from .pose_scores import COLUMNS, held_out, score
from .takes import Take, all_takes

_WINDOWS_PER_POSE = 100
_TEMPLATES_PER_POSE = 12
_BAND = 2
_NOISY_COPIES = 6


def train(job: Job) -> None:
    """Fit on every person and export."""
    _fit(all_takes(poses.suits(job)), job.version_folder, job.seed)


def evaluate(job: Job) -> Table:
    """Score both methods, leaving out people as for the default."""
    with held_out(job, _fit) as tested:
        return Table("Poses by the diver report", COLUMNS, [score(m, tested) for m in METHODS])


def with_brownian_error(frames: Floats, rng: np.random.Generator) -> Floats:
    """Add a random walk of orientation error, which has already wandered by the first frame."""
    steps = rng.normal(0, 0.02, frames.shape)
    steps[:, 0] *= 6
    return np.asarray(frames + steps.cumsum(axis=1), np.float32)


def dtw_distances(frames: Any, templates: Floats) -> Any:
    """The warped squared distance of each window to each template, as a TensorFlow graph."""
    total: dict[tuple[int, int], Any] = {}
    for i, frame in enumerate(tf.unstack(frames, FRAMES, axis=1)):
        power = tf.reduce_sum(frame * frame, 1, keepdims=True)
        for j in range(max(0, i - _BAND), min(FRAMES, i + _BAND + 1)):
            template = templates[:, j]
            total[i, j] = power + tf.matmul(frame, -2 * template.T) + (template**2).sum(1)
            before = [total[at] for at in ((i - 1, j), (i, j - 1), (i - 1, j - 1)) if at in total]
            if before:
                total[i, j] += reduce(tf.minimum, before)
    return total[FRAMES - 1, FRAMES - 1]


def _fit(takes: Sequence[Take], folder_of: Callable[[str], Path], seed: int) -> None:
    rng = np.random.default_rng(seed)
    model = takes[0].model
    frames, classes, names = poses.examples(
        takes, _WINDOWS_PER_POSE, rng, lambda t, r: frames_of(poses.window_of(t, SPAN_S, 1.0, r))
    )
    templates = np.vstack([_typical(frames[classes == i], seed) for i in range(len(names))])

    def nearest(batch: Any) -> dict[str, Any]:
        distances = tf.reshape(
            dtw_distances(batch, templates), (-1, len(names), _TEMPLATES_PER_POSE)
        )
        shares = tf.split(tf.nn.softmax(-tf.reduce_min(distances, 2)), len(names), axis=1)
        return {OUTPUT_PREFIX + name: share for name, share in zip(names, shares, strict=True)}

    example = {"features": frames[:4]}
    shapes = {"features": frames.shape}
    keep_off_the_server(export_function(nearest, folder_of(f"{model}_dtw"), example, shapes))

    noisy = np.vstack([frames, *(with_brownian_error(frames, rng) for _ in range(_NOISY_COPIES))])
    features = np.array([four_of(f) for f in noisy])
    classes = np.tile(classes, _NOISY_COPIES + 1)
    keras.utils.set_random_seed(seed)
    inputs = keras.Input(features.shape[1:])
    hidden = keras.layers.Dense(64, "relu")(standardised(inputs, features))
    shares = keras.layers.Dense(len(names), "softmax")(hidden)
    fit_softmax(keras.Model(inputs, shares), features, classes, batch=64, epochs=6)
    outputs = {OUTPUT_PREFIX + name: shares[:, i : i + 1] for i, name in enumerate(names)}
    network = keras.Model(inputs, outputs)
    folder = folder_of(f"{model}_four_frames")
    keep_off_the_server(export_network(network, folder, {"features": features[:8]}))


def _typical(frames: Floats, seed: int) -> Floats:
    """The centres of clusters among one pose's windows."""
    clusters = KMeans(_TEMPLATES_PER_POSE, random_state=seed).fit(frames.reshape(len(frames), -1))
    return np.asarray(clusters.cluster_centers_.reshape(-1, *frames.shape[1:]), np.float32)
