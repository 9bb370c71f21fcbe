"""Trains and scores the thesis's stroke classifiers, on classes balanced by SMOTE."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import keras
import numpy as np
from imblearn.over_sampling import SMOTE
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from sklearn.calibration import CalibratedClassifierCV
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import confusion_matrix, f1_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from buddyline.evaluation.motion_sets import MotionTrial, load_swim_brunner
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.inference.export import export_network
from buddyline.inference.export_sklearn import export_classifier
from buddyline.inference.folders import keep_off_the_server

from ..alternatives.thesis import METHODS, fourteen_features
from ..stroke_features import STROKES
from ..window import RATE_HZ, Floats
from . import augment
from .networks import standardised
from .scoring import cross_validated
from .stroke_scores import COLUMNS, FOLDS, STYLES, score

Examples = tuple[Floats, NDArray[np.int64]]
_MEMBERS = 30
_EVERY_S = 2


def train(job: Job) -> None:
    """Fit on every swimmer and export."""
    trials = load_swim_brunner(job.data("swim-brunner"))
    _fit(_examples(trials), job.version_folder, job.seed)


def evaluate(job: Job) -> list[Table]:
    """Score each classifier, then the clusters that need no labels."""
    trials = load_swim_brunner(job.data("swim-brunner"))

    def fit(seen: list[MotionTrial], folder: Path) -> None:
        _fit(_examples(seen), lambda name: folder / name / "1", job.seed)

    with cross_validated(trials, FOLDS, job.seed, fit) as tested:
        rows = [score(method, tested, job.seed) for method in METHODS]
    features, strokes = _examples(trials)
    all_five = strokes < len(STYLES)
    swum = (strokes < len(STYLES)) & (strokes > 0)
    clusters = [
        ["all five classes", *cluster_scores(features[all_five], strokes[all_five], job.seed)],
        ["without not_swimming", *cluster_scores(features[swum], strokes[swum] - 1, job.seed)],
    ]
    return [
        Table("Strokes by the thesis: F1 each second", COLUMNS, rows),
        Table("PCA + KMeans", ("Windows", "Variance in two components", "Macro-F1"), clusters),
    ]


def cluster_scores(features: Floats, classes: NDArray[np.int64], seed: int) -> list[Cell]:
    """The variance that two components keep, and the F1 of clusters in them, best matched."""
    components = PCA(2, random_state=seed)
    points = components.fit_transform(StandardScaler().fit_transform(features))
    clusters = KMeans(classes.max() + 1, n_init=10, random_state=seed).fit_predict(points)
    _, class_of = linear_sum_assignment(confusion_matrix(clusters, classes), maximize=True)
    kept = float(components.explained_variance_ratio_.sum())
    return [kept, f1_score(classes, class_of[clusters], average="macro")]


def _examples(trials: Sequence[MotionTrial]) -> Examples:
    features: list[Floats] = []
    strokes: list[int] = []
    for trial in trials:
        samples = augment.at_window_rate(trial.first_sensor, trial.rate_hz)
        ends = np.arange(RATE_HZ, len(samples), _EVERY_S * RATE_HZ)
        labels = trial.labels_at(ends / RATE_HZ - 0.5)
        features += map(fourteen_features, augment.windows_of(samples, ends[labels != ""]))
        strokes += map(STROKES.index, labels[labels != ""])
    return np.array(features), np.array(strokes)


def _fit(examples: Examples, folder_of: Callable[[str], Path], seed: int) -> None:
    """The thesis's settings, except that the forest's leaves are limited to keep it small."""
    features, strokes = SMOTE(random_state=seed).fit_resample(*examples)
    classifiers = {
        "knn": KNeighborsClassifier(1),
        "svm": CalibratedClassifierCV(SVC(C=100), cv=3, ensemble=False),
        "forest": RandomForestClassifier(200, max_leaf_nodes=48, random_state=seed),
    }
    for name, classifier in classifiers.items():
        model = make_pipeline(StandardScaler(), classifier).fit(features, strokes)
        export_classifier(model, folder_of(f"strokes_{name}"), features[::50])
    inputs, members = _fit_elu_networks(features, strokes, seed)
    for name, output in (("elu", members[:, 0]), ("elu_ensemble", keras.ops.mean(members, 1))):
        network = keras.Model(inputs, output)
        folder = folder_of(f"strokes_{name}")
        export_network(network, folder, {"features": features[:8]}, ["probabilities"])
        keep_off_the_server(folder)


def _fit_elu_networks(features: Floats, strokes: NDArray[np.int64], seed: int) -> tuple[Any, Any]:
    """Thirty networks side by side, each with its own split. They stop early together."""
    keras.utils.set_random_seed(seed)
    layers = keras.layers

    def dense(units: int, activation: str) -> Any:
        return layers.EinsumDense(
            "bmi,mio->bmo", (_MEMBERS, units), activation, "mo",
            kernel_initializer=keras.initializers.RandomNormal(stddev=0.2),
            kernel_constraint=keras.constraints.MaxNorm(3, axis=1),
        )  # fmt: skip

    inputs = keras.Input(features.shape[1:])
    x = layers.RepeatVector(_MEMBERS)(standardised(inputs, features))
    for units in (30, 20, 10, 5):
        x = layers.BatchNormalization(momentum=0.9)(layers.Flatten()(dense(units, "elu")(x)))
        x = layers.Reshape((_MEMBERS, units))(layers.Dropout(0.2)(x))
    members = dense(len(STROKES), "softmax")(x)
    network = keras.Model(inputs, members)
    network.compile(
        keras.optimizers.Adam(0.01), "sparse_categorical_crossentropy", jit_compile=False
    )
    targets = np.repeat(strokes[:, None], _MEMBERS, axis=1)
    held = (np.random.default_rng(seed).random(targets.shape) < 0.2).astype(np.float32)
    network.fit(
        features, targets, 128, 15, sample_weight=1 - held, verbose=0,
        validation_data=(features, targets, held), validation_batch_size=1024,
        callbacks=[keras.callbacks.EarlyStopping(patience=10, restore_best_weights=True)],
    )  # fmt: skip
    return inputs, members
