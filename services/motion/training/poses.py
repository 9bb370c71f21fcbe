"""Trains a pose network, on the public suit recordings or on a user's own."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import keras
import numpy as np
from numpy.typing import NDArray

from buddyline.inference.export import export_network

from ..pose import OUTPUT_PREFIX, SPAN_S, SuitWindow, pose_features
from ..window import RATE_HZ, Floats
from . import augment
from .takes import Take

_WINDOWS_PER_POSE = 4000
_BATCH = 128
_EPOCHS = 5
_HALF_TURNS = [np.diag(signs) for signs in ((-1.0, -1, 1), (1.0, -1, -1), (-1.0, 1, -1))]


def fit(takes: Sequence[Take], version_folder: Path, seed: int) -> None:
    """Fit a perceptron to varied windows of the takes, and export it."""
    rng = np.random.default_rng(seed)
    features, poses, names = examples(takes, _WINDOWS_PER_POSE, rng, _varied_features)
    layers = keras.layers
    hidden = [layers.GaussianNoise(0.3), layers.Dropout(0.15), layers.Dense(256, "relu")]
    hidden += [layers.Dropout(0.3), layers.Dense(128, "relu")]
    fit_network(features, poses, names, hidden, version_folder, seed)


def examples(
    takes: Sequence[Take],
    per_pose: int,
    rng: np.random.Generator,
    describe: Callable[[Take, np.random.Generator], Floats],
) -> tuple[Floats, NDArray[np.int64], list[str]]:
    """As many described windows for each pose, the pose of each, and the poses' names."""
    names = sorted({take.label for take in takes})
    features = []
    for name in names:
        own = [take for take in takes if take.label == name]
        features += [describe(own[i], rng) for i in rng.integers(len(own), size=per_pose)]
    return np.array(features), np.repeat(np.arange(len(names)), per_pose), names


def window_of(take: Take, seconds: float, tempo: float, rng: np.random.Generator) -> SuitWindow:
    """A random part of a take, played `tempo` times as fast."""
    last = take.samples.acc_g.shape[1] - 1
    count = max(2, min(int(seconds), int(last / tempo) // RATE_HZ)) * RATE_HZ
    at = np.minimum(rng.uniform(0, max(0, last - count * tempo)) + np.arange(count) * tempo, last)
    before = np.minimum(at.astype(int), last - 1)
    share = (at - before).astype(np.float32)[:, None]
    acc_g, gyro_dps, joints_deg = (
        np.ascontiguousarray(x[:, before] * (1 - share) + x[:, before + 1] * share)
        for x in take.samples
    )
    return SuitWindow(acc_g, gyro_dps * np.float32(tempo), joints_deg)


def fit_network(
    features: Floats,
    poses: NDArray[np.int64],
    names: Sequence[str],
    hidden: Sequence[Any],
    version_folder: Path,
    seed: int,
) -> None:
    """Fit standardised features through `hidden` layers to a softmax, and export that."""
    keras.utils.set_random_seed(seed)
    inputs = keras.Input(features.shape[1:])
    x = standardised(inputs, features)
    for layer in hidden:
        x = layer(x)
    probabilities = keras.layers.Dense(len(names), "softmax")(x)
    network = keras.Model(inputs, probabilities)
    schedule = keras.optimizers.schedules.CosineDecay(3e-3, _EPOCHS * len(poses) // _BATCH + 1)
    network.compile(
        keras.optimizers.AdamW(schedule, weight_decay=0.05),
        keras.losses.CategoricalCrossentropy(label_smoothing=0.02),
        steps_per_execution=50,
        jit_compile=False,
    )
    network.fit(features, np.eye(len(names), dtype=np.float32)[poses], _BATCH, _EPOCHS, verbose=0)
    export_poses(inputs, probabilities, names, version_folder, features[:: len(features) // 8])


def standardised(inputs: Any, features: Floats) -> Any:
    scale = 1 / np.sqrt(features.var(0) + 1e-3)
    return keras.layers.Rescaling(scale.tolist(), (-features.mean(0) * scale).tolist())(inputs)


def export_poses(
    inputs: Any, probabilities: Any, names: Sequence[str], version_folder: Path, example: Floats
) -> None:
    """Export a network with one named output for each pose."""
    outputs = {OUTPUT_PREFIX + name: probabilities[:, i : i + 1] for i, name in enumerate(names)}
    export_network(keras.Model(inputs, outputs), version_folder, {"features": example})


def _varied_features(take: Take, rng: np.random.Generator) -> Floats:
    """Vary the tempo, the vigour and how each sensor is strapped on."""
    seconds = SPAN_S if rng.random() < 0.7 else rng.integers(3, SPAN_S)
    acc_g, gyro_dps, joints_deg = window_of(take, seconds, np.exp(rng.normal(0, 0.08)), rng)
    count = len(acc_g)
    mounts = augment.crooked(rng, 10, count)
    style = rng.random()
    if style < 0.15:
        mounts = mounts @ augment.any_rotation(rng)
    elif style < 0.3:
        mounts = augment.crooked(rng, 180, count)
    elif style < 0.4:
        mounts = mounts @ _HALF_TURNS[rng.integers(3)]
    elif style < 0.5:
        mounts[rng.random(count) < 0.4] @= _HALF_TURNS[rng.integers(3)]
    mounts = mounts.astype(np.float32)
    vigour = np.exp(rng.normal(0, 0.12) + rng.normal(0, 0.12, (count, 1, 1))).astype(np.float32)
    mean = acc_g.mean(axis=1, keepdims=True)
    acc_g = (mean * rng.normal(1, 0.005) + (acc_g - mean) * vigour) @ mounts
    if rng.random() < 0.2:
        acc_g = acc_g.clip(-2, 2)
    joints_deg = joints_deg + rng.normal(0, 5, (len(joints_deg), 1, 1)).astype(np.float32)
    return pose_features(SuitWindow(acc_g, gyro_dps * vigour @ mounts, joints_deg))
