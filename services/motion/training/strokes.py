"""Trains the stroke network. Swimmers differ more than our few do, so the copies vary hard."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import keras
import numpy as np
from numpy.typing import NDArray

from buddyline.errors import BuddylineError
from buddyline.evaluation.labelled import Span
from buddyline.evaluation.motion_sets import MotionTrial, load_dsads, load_swim_brunner
from buddyline.evaluation.task import Job
from buddyline.inference.export import export_network

from ..sensors import TRUNK_SITES, WRIST_SITES
from ..stroke_features import STROKES, stroke_features
from ..swimming import model_name
from ..window import LENGTH, RATE_HZ, Floats
from . import augment
from .augment import Array
from .networks import fit_softmax
from .users import users_trials

WINDOWS = 240_000
_BATCH = 64
_SHARES = (0.2, 0.18, 0.18, 0.22, 0.18, 0.04)
"""Of the windows, for each of `STROKES`."""
_BESIDE_A_POOL = ("sitting", "standing", "lying_on_back", "walking", "ascending_stairs")
_MARGIN_S = 11


def train(job: Job) -> None:
    """Fit on every swimmer and export."""
    trials = swimmers(job)
    fit([*trials, *arms_on_land(job)], job.version_folder(model_of(trials)), job.seed)


def swimmers(job: Job) -> list[MotionTrial]:
    """The user's recordings, or else the public ones."""
    if job.user_data:
        return users_trials(job.user_data, (*WRIST_SITES, *TRUNK_SITES), STROKES)
    return load_swim_brunner(job.data("swim-brunner"))


def model_of(trials: Sequence[MotionTrial]) -> str:
    """The name of the model for the site of these trials."""
    names = {model_name(site) for trial in trials for site in trial.sensors}
    if len(names) > 1:
        raise BuddylineError("The recordings mix body sites. Train each site from its own folder.")
    return names.pop()


def arms_on_land(job: Job) -> list[MotionTrial]:
    """Wrists at rest and on foot, as more `not_swimming`. Land sports would pass for backstroke."""
    if job.user_data:
        return []
    on_land = (Span(6.0, 14.0, STROKES[0]),)
    return [
        MotionTrial(
            "land", trial.name, trial.rate_hz, {"wrist": trial.sensors[arm][:500, :3]}, on_land
        )
        for index, trial in enumerate(load_dsads(job.data("dsads")))
        if trial.stretches[0].label in _BESIDE_A_POOL
        for arm in [("right_arm", "left_arm")[index % 2]]
    ]


def fit(
    trials: Sequence[MotionTrial], version_folder: Path, seed: int, windows: int = WINDOWS
) -> None:
    """Train on `windows` varied windows, and export."""
    keras.utils.set_random_seed(seed)
    inputs, strokes = examples(trials, windows, np.random.default_rng(seed))
    network = _network()
    fit_softmax(network, inputs, strokes, _BATCH, epochs=1)
    export_network(network, version_folder, {"features": inputs[:16]}, ["probabilities"])


def examples(
    trials: Sequence[MotionTrial], count: int, rng: np.random.Generator
) -> tuple[Floats, NDArray[np.int64]]:
    """About `count` windows in and around varied copies of the stretches, many at their ends."""
    sources = [(t, stretch) for t in trials for stretch in t.stretches if stretch.label in STROKES]
    kinds = np.array([STROKES.index(stretch.label) for _, stretch in sources])
    weights = np.sqrt([stretch.end_s - stretch.start_s for _, stretch in sources])
    weights *= np.array(_SHARES)[kinds] / np.bincount(kinds, weights)[kinds]
    inputs: list[Floats] = []
    strokes: list[int] = []
    for source in rng.choice(len(sources), count // 24, p=weights / weights.sum()):
        trial, stretch = sources[source]
        first = max(0, round((stretch.start_s - _MARGIN_S) * trial.rate_hz))
        part = trial.first_sensor[first : round((stretch.end_s + _MARGIN_S) * trial.rate_hz), :3]
        tempo = float(np.exp(rng.uniform(-0.35, 0.35)))
        samples = augment.at_window_rate(
            _another_arm(part, trial.rate_hz, rng), trial.rate_hz, tempo
        )
        edges_s = np.repeat([stretch.start_s, stretch.end_s], 3) + rng.uniform(-2.5, 2.5, 6)
        times_s = np.r_[rng.uniform(stretch.start_s, stretch.end_s, 18), edges_s]
        ends = (((times_s - first / trial.rate_hz) / tempo + 0.5) * RATE_HZ).astype(np.int64)
        labels = trial.labels_at(times_s)
        known = np.isin(labels, STROKES) & (ends > 0) & (ends <= len(samples))
        inputs += map(stroke_features, augment.windows_of(samples, ends[known]))
        strokes += map(STROKES.index, labels[known])
    windows = np.array(inputs)
    windows[:, :, 1:3] *= rng.choice([1, 1, -1], (len(windows), 1, 2)).astype(np.float32)
    return windows, np.array(strokes)


def _another_arm(samples: Array, rate_hz: float, rng: np.random.Generator) -> Array:
    """Change the effort, the stroke's shape, the wrist's twist and the sensor's range."""
    times_s = np.arange(len(samples)) / rate_hz
    samples = np.nan_to_num(samples)
    size = np.linalg.norm(samples, axis=1, keepdims=True) + 1e-3
    samples = samples * size ** rng.uniform(-0.3, 0.3)
    samples = samples @ (np.eye(3) + rng.normal(0, 0.13, (3, 3))) + rng.normal(0, 0.15, 3)
    axis = augment.any_rotation(rng)[0]
    twist_rad = rng.uniform(0, 0.7) * np.tanh(samples @ augment.any_rotation(rng)[0])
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
