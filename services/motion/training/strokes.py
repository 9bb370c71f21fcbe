"""Trains the stroke network. Swimmers differ more than our few do, so the copies vary hard."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import keras
import numpy as np
from numpy.typing import NDArray

from buddyline.evaluation.motion_sets import Stretch, Trial, load_dsads, load_swim_brunner
from buddyline.evaluation.task import Job
from buddyline.inference.export import export_network

from ..stroke_features import STROKES, stroke_features
from ..window import LENGTH, RATE_HZ, Floats
from . import augment
from .augment import Array

_WINDOWS = 160_000
_BATCH = 64


def train(job: Job) -> None:
    """Fit on every swimmer and export."""
    trials = [*load_swim_brunner(job.data("swim-brunner")), *arms_on_land(job)]
    fit(trials, job.version_folder("strokes"), job.seed)


def arms_on_land(job: Job) -> list[Trial]:
    """Eight seconds of wrists in each daily activity and sport, as more `not_swimming`."""
    on_land = (Stretch(6.0, 14.0, STROKES[0]),)
    return [
        Trial("land", trial.name, trial.rate_hz, {"wrist": trial.sensors[arm][:500, :3]}, on_land)
        for index, trial in enumerate(load_dsads(job.data("dsads")))
        for arm in [("right_arm", "left_arm")[index % 2]]
    ]


def fit(trials: Sequence[Trial], version_folder: Path, seed: int, windows: int = _WINDOWS) -> Any:
    """Train on `windows` varied windows, each seen twice, and export."""
    keras.utils.set_random_seed(seed)
    inputs, strokes = examples(trials, windows, np.random.default_rng(seed))
    network = _network()
    schedule = keras.optimizers.schedules.CosineDecay(4e-3, 2 * len(inputs) // _BATCH + 1)
    network.compile(
        keras.optimizers.AdamW(schedule, weight_decay=0.05),
        keras.losses.CategoricalCrossentropy(label_smoothing=0.02),
        steps_per_execution=50,
        jit_compile=False,
    )
    network.fit(inputs, np.eye(len(STROKES), dtype=np.float32)[strokes], _BATCH, 2, verbose=0)
    export_network(network, version_folder, {"features": inputs[:16]}, ["probabilities"])
    return network


def examples(
    trials: Sequence[Trial], count: int, rng: np.random.Generator
) -> tuple[Floats, NDArray[np.int64]]:
    """About `count` windows, from as many varied copies of the trials as that takes."""
    inputs: list[Floats] = []
    strokes: list[int] = []
    while len(inputs) < count:
        trial = trials[rng.integers(len(trials))]
        tempo = float(np.exp(rng.uniform(-0.35, 0.35)))
        samples = augment.at_window_rate(_another_arm(trial, rng), trial.rate_hz, tempo)
        ends = rng.integers(RATE_HZ, len(samples), min(60, len(samples) // (2 * RATE_HZ) + 1))
        labels = trial.labels_at((ends / RATE_HZ - 0.5) * tempo)
        known = np.isin(labels, STROKES)
        for window, label in zip(
            augment.windows_of(samples, ends[known]), labels[known], strict=True
        ):
            signs = np.array([1, *rng.choice([1, 1, -1], 2), 1], np.float32)
            inputs.append(stroke_features(window) * signs)
            strokes.append(STROKES.index(label))
    return np.array(inputs), np.array(strokes)


def _another_arm(trial: Trial, rng: np.random.Generator) -> Array:
    """Change the effort, the stroke's shape, the wrist's twist and the sensor's range."""
    samples = np.nan_to_num(next(iter(trial.sensors.values()))[:, :3])
    times_s = np.arange(len(samples)) / trial.rate_hz
    size = np.linalg.norm(samples, axis=1, keepdims=True) + 1e-3
    samples = samples * size ** rng.uniform(-0.3, 0.3)
    samples = samples @ (np.eye(3) + rng.normal(0, 0.1, (3, 3))) + rng.normal(0, 0.08, 3)
    axis = augment.any_rotation(rng)[0]
    twist_rad = rng.uniform(0, 0.5) * np.tanh(samples @ augment.any_rotation(rng)[0])
    samples = augment.leaned(samples, axis, twist_rad)
    wander_s = rng.uniform(0, 0.12) * np.sin(2 * np.pi * times_s / rng.uniform(1.5, 5))
    samples = np.column_stack([np.interp(times_s + wander_s, times_s, x) for x in samples.T])
    if rng.random() < 0.4:
        samples = np.clip(samples @ augment.crooked(rng, rng.choice([5, 60])), -2, 2)
    return np.asarray(samples + rng.normal(0, rng.uniform(0, 0.04), samples.shape))


def _network() -> Any:
    layers = keras.layers
    x = window = keras.Input((LENGTH, 4))
    for filters, width, stride in ((24, 7, 2), (40, 5, 2), (56, 5, 2), (56, 5, 1)):
        x = layers.Conv1D(filters, width, stride, "same", use_bias=False)(x)
        x = layers.ReLU()(layers.BatchNormalization(momentum=0.95)(x))
    # The whole window says which stroke it is; the part around the second says whether it is on.
    near = layers.Flatten()(layers.AveragePooling1D(2)(layers.Cropping1D((13, 0))(x)))
    x = layers.Concatenate()([layers.GlobalAveragePooling1D()(x), near])
    x = layers.Dense(64, "relu")(layers.Dropout(0.2)(x))
    return keras.Model(window, layers.Dense(len(STROKES), "softmax")(x))
