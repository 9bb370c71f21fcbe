"""Trains the trees that tell atrial fibrillation from other uneven rhythms."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import HistGradientBoostingClassifier

from buddyline.evaluation import heart_sets
from buddyline.evaluation.capture import Capture
from buddyline.evaluation.heart_sets import Case, first_lead
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.inference import LocalModels
from buddyline.inference.export_sklearn import export_classifier
from buddyline.offline import analyze_tables
from buddyline.stage.service import shipped_model_folders

from ..network import Models
from ..rhythm import ECG_FEATURES, WINDOW_S, Rhythm, is_unsteady, rhythm_features

Times = NDArray[np.float64]
Example = tuple[NDArray[np.float32], bool, float]
"""Features, whether the atria fibrillate, and a weight."""
_WINDOWS_A_DAY = 2500
_IMITATIONS = 20_000
_ECG_WEIGHT = 2.0


def _described(beats_s: Times, fibrillates: bool, rng: np.random.Generator) -> Iterator[Example]:
    """Half a minute of beats or less, as a strap would give them, which misses one now and then."""
    beats_s = beats_s[beats_s <= beats_s[0] + rng.choice((12, 20, *[WINDOW_S] * 6))]
    beats_s = beats_s[rng.random(len(beats_s)) > rng.choice((0, 0, 0, 0.05))]
    beats_s = beats_s + rng.normal(0, rng.uniform(0, 0.003), len(beats_s))
    rhythm = Rhythm()
    for end_s, interval_s in zip(beats_s[1:].tolist(), np.diff(beats_s).tolist(), strict=True):
        rhythm.add(end_s, interval_s)
    if is_unsteady(rhythm.rows()):
        yield rhythm_features(rhythm.rows()), fibrillates, 1.0


def _of_intervals(case: Case, count: int, rng: np.random.Generator) -> Iterator[Example]:
    first_s = case.spans[0].start_s if case.spans else 0
    fibrillates = case.within(case.beats_s, "AFIB")
    for start_s in rng.uniform(first_s, case.beats_s[-1] - WINDOW_S, count):
        part = slice(*np.searchsorted(case.beats_s, [start_s, start_s + WINDOW_S]))
        if len(labels := fibrillates[part]) > 10 and not 0.1 < labels.mean() < 0.9:
            yield from _described(case.beats_s[part], bool(labels.mean() > 0.5), rng)


def imitated_sinus_beats_s(rng: np.random.Generator) -> Times:
    """A sinus rhythm that breathing or a held breath swings deeply, often with ectopic beats."""
    usual_s = rng.uniform(0.55, 1.4)
    breath_s = np.exp(rng.uniform(np.log(2.8), np.log(14)))
    is_ectopic = rng.random() < 0.45
    depth = rng.uniform(0.01, 0.07) if is_ectopic else rng.uniform(0.04, 0.3)
    share = rng.uniform(0.05, 0.35) * is_ectopic
    dive = rng.uniform(-0.5, 0.6) * (rng.random() < 0.3)
    dive_s = rng.uniform(0, WINDOW_S)
    skew = rng.uniform(0, 0.8)
    noise = rng.uniform(0.005, 0.03)
    uneven = rng.uniform(0, 0.25)
    early = rng.uniform(0.55, 0.8)
    spread = rng.uniform(0.01, 0.06)
    is_full = rng.random() < 0.5
    beats_s = [0.0]
    phase = rng.uniform(0, 2 * np.pi)
    pace = 1.0
    swing = 1.0
    while beats_s[-1] < WINDOW_S:
        slowing = depth * swing * np.sin(phase + skew * np.sin(phase)) + rng.normal(0, noise)
        interval_s = usual_s * np.exp(slowing + dive * np.tanh((beats_s[-1] - dive_s) / 3) / 2)
        if rng.random() < share:
            beats_s.append(beats_s[-1] + interval_s * (early + rng.normal(0, spread)))
            interval_s *= 2 - early if is_full else rng.uniform(1.0, 1.15)
        beats_s.append(beats_s[-1] + interval_s)
        phase += 2 * np.pi * interval_s / breath_s * pace
        if phase > 2 * np.pi:
            phase = phase - 2 * np.pi
            (pace, swing) = np.exp(rng.normal(0, uneven, 2))
    return np.array(beats_s)


def _of_ecg(case: Case, models: LocalModels) -> Iterator[Example]:
    """What the stage asks about a recording with one rhythm, with and without the ECG's part."""
    capture = Capture({Models().rhythm: (2,)}, models.answer)
    options = {"services": ["cardiac"], "methods": {"beats": "held_out"}, "answer": capture.answer}
    analyze_tables(first_lead(case.recording), **options)  # type: ignore[arg-type]
    weight = min(1.0, 30 / max(len(capture.asked), 1))
    for features in capture.asked:
        yield features, case.label == "A", _ECG_WEIGHT * weight
        if case.label in ("A", "N"):
            from_intervals = features.copy()
            from_intervals[-ECG_FEATURES:] = np.nan
            yield from_intervals, case.label == "A", 0.5 * weight


def examples(job: Job) -> Iterator[Example]:
    """Those of the people who are not held out, and imitations."""
    rng = np.random.default_rng(job.seed)
    models = LocalModels([job.out, *job.model_folders, *shipped_model_folders()])
    for case in heart_sets.ltafdb(job.data("ltafdb")):
        yield from () if case.held_out else _of_intervals(case, _WINDOWS_A_DAY, rng)
    for case in heart_sets.gudb(job.data("gudb-rpeaks")):
        yield from () if case.held_out else _of_intervals(case, 40, rng)
    for case in heart_sets.mitdb(job.data("mitdb")):
        if not case.held_out:
            yield from _of_intervals(case, 200, rng)
            if all(span.label not in ("AFIB", "AFL") for span in case.spans):
                yield from _of_ecg(case, models)
    for case in (*heart_sets.cinc2017(job.data("cinc2017")), *heart_sets.nsrdb(job.data("nsrdb"))):
        yield from () if case.held_out else _of_ecg(case, models)
    for _ in range(_IMITATIONS):
        yield from _described(imitated_sinus_beats_s(rng), False, rng)


def fit(found: list[Example], seed: int) -> HistGradientBoostingClassifier:
    """Fit the trees."""
    features, labels, weights = map(np.array, zip(*found, strict=True))
    trees = HistGradientBoostingClassifier(
        learning_rate=0.08,
        max_iter=200,
        max_leaf_nodes=20,
        min_samples_leaf=80,
        l2_regularization=5,
        max_features=0.4,
        early_stopping=False,
        random_state=seed,
    )
    return trees.fit(features, labels, weights)


def train(job: Job) -> Table:
    """Fit the trees, without the held-out people."""
    found = list(examples(job))
    name = Models().rhythm
    sample = np.array([features for features, _, _ in found[::100]])
    export_classifier(fit(found, job.seed), job.version_folder(name), sample)
    row: list[Cell] = [name, len(found), sum(label for _, label, _ in found)]
    return Table("Examples", ("Model", "Windows", "In fibrillation"), [row])
