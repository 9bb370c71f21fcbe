"""Trains and scores the seafarer paper's tree and its outlier detector."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from sklearn.cluster import KMeans
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from buddyline.evaluation.motion_sets import MotionTrial
from buddyline.evaluation.table import Table
from buddyline.evaluation.task import Job
from buddyline.inference.export import export_function
from buddyline.inference.export_sklearn import export_classifier
from buddyline.inference.folders import keep_off_the_server

from ..alternatives.seafarer import ACTIVITIES, four_features
from ..posture import Posture
from ..window import RATE_HZ, Floats
from . import augment
from .activity import labelled_trunks
from .activity_scores import COLUMNS, FOLDS, score
from .scoring import cross_validated

_CLUSTERS = 100
_USUAL_SHARE = 0.98


def train(job: Job) -> None:
    """Fit on every person and export."""
    _fit([_examples(t) for t in labelled_trunks(job)], job.version_folder, job.seed)


def evaluate(job: Job) -> Table:
    """Score the tree without and with transitions, as the paper does."""
    trials = labelled_trunks(job)
    examples = {trial.name: _examples(trial) for trial in trials}

    def fit(seen: list[MotionTrial], folder: Path) -> None:
        _fit([examples[t.name] for t in seen], lambda name: folder / name / "1", job.seed)

    with cross_validated(trials, FOLDS, job.seed, fit) as tested:
        rows = [score(method, tested, job.seed) for method in ("tree", "tree_vote")]
        rows.append(
            score("tree_vote, on a rolling deck", tested, job.seed, augment.on_rolling_deck)
        )
    return Table("Activity by the seafarer paper: recall each second", COLUMNS, rows)


def _examples(trial: MotionTrial) -> tuple[Floats, list[int]]:
    samples = augment.at_window_rate(np.nan_to_num(trial.first_sensor), trial.rate_hz)
    ends = np.arange(RATE_HZ, len(samples), RATE_HZ)
    state = Posture()
    features = np.array([four_features(state, w) for w in augment.windows_of(samples, ends)])
    labels = trial.labels_at(ends / RATE_HZ - 0.5)
    known = np.isin(labels, ACTIVITIES)
    return features[known], [ACTIVITIES.index(label) for label in labels[known]]


def _fit(
    sets: Sequence[tuple[Floats, list[int]]], folder_of: Callable[[str], Path], seed: int
) -> None:
    features, activities = (np.concatenate(part) for part in zip(*sets, strict=True))
    tree = DecisionTreeClassifier(max_leaf_nodes=24, class_weight="balanced", random_state=seed)
    export_classifier(tree.fit(features, activities), folder_of("activity_tree"), features[::20])

    scaler = StandardScaler().fit(features)
    centres = KMeans(_CLUSTERS, random_state=seed).fit(scaler.transform(features))
    limit = np.quantile(centres.transform(scaler.transform(features)).min(1), _USUAL_SHARE)
    mean = scaler.mean_.astype(np.float32)
    scale = scaler.scale_.astype(np.float32)

    def distance(batch: Any) -> dict[str, Any]:
        offsets = ((batch - mean) / scale)[:, None] - centres.cluster_centers_
        nearest = tf.reduce_min(tf.reduce_sum(offsets * offsets, 2), 1, keepdims=True)
        return {"distance": tf.sqrt(nearest) / float(limit)}

    example = {"features": features[:8]}
    folder = folder_of("activity_outlier")
    keep_off_the_server(export_function(distance, folder, example, {"features": (None, 4)}))
