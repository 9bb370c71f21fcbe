"""Trains the pose forest, on the public suit recordings or on a user's own."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import ExtraTreesClassifier

from buddyline.evaluation.labelled import Labelled, load_labelled
from buddyline.evaluation.motion_sets import load_dsads
from buddyline.evaluation.task import Job

from ..pose import OUTPUT_PREFIX, SPAN_S, SuitWindow, pose_features
from ..window import RATE_HZ, Floats
from . import augment
from .forest import export_votes
from .scoring import as_labelled
from .takes import Take, all_takes

_WINDOWS_PER_POSE = 600
_TREES = 100
_LEAVES = 240
"""Together they keep the model under 2 MB."""
_HALF_TURNS = [np.diag(signs) for signs in ((-1.0, -1, 1), (1.0, -1, -1), (-1.0, 1, -1))]


def train(job: Job) -> None:
    """Fit on every person and export."""
    fit(all_takes(suits(job)), job.version_folder, job.seed)


def suits(job: Job) -> list[Labelled]:
    """The user's recordings, or else the public ones."""
    if job.user_data:
        return load_labelled(job.user_data)
    return [as_labelled(trial) for trial in load_dsads(job.data("dsads"))]


def fit(takes: Sequence[Take], folder_of: Callable[[str], Path], seed: int) -> None:
    """Fit extremely randomised trees to varied windows of the takes, and export them."""
    rng = np.random.default_rng(seed)
    features, poses, names = examples(takes, _WINDOWS_PER_POSE, rng, _varied_features)
    forest = ExtraTreesClassifier(_TREES, max_leaf_nodes=_LEAVES, random_state=seed)
    outputs = [OUTPUT_PREFIX + name for name in names]
    export_votes(forest.fit(features, poses), outputs, folder_of(takes[0].model), features[::50])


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


def _varied_features(take: Take, rng: np.random.Generator) -> Floats:
    """Vary the tempo, the vigour and how each sensor is strapped on."""
    seconds = SPAN_S if rng.random() < 0.7 else int(rng.integers(3, SPAN_S))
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
