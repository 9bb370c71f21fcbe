"""Trains the activity model on recordings of a trunk, real or simulated."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from buddyline.errors import BuddylineError
from buddyline.evaluation.labelled import Span
from buddyline.evaluation.motion_sets import MotionTrial, load_dsads, load_hapt, load_umafall
from buddyline.evaluation.task import Job
from buddyline.inference.export_sklearn import export_classifier
from buddyline.progress import track

from ..activity_features import MOVES, activity_features
from ..sensors import TRUNK_SITES
from ..window import RATE_HZ, Floats
from . import augment
from .augment import Array
from .routines import routine
from .users import users_trials

Examples = tuple[Floats, NDArray[np.int64]]

_COPIES = 20
_ROUTINES = 600
_GAIT_ODDS = 4.0
"""The routines have far more fidgeting, and fewer kinds of step, than people do."""
_EPOCHS = 16
_AVERAGED = 6
_ENDING_S = 2.5
_MOVE_OF = {
    **{move: move for move in MOVES},
    **dict.fromkeys(("sitting", "standing", "lying", "bending", "lying_on_back"), "staying"),
    **dict.fromkeys(("standing_in_lift", "lying_on_right_side"), "staying"),
    **dict.fromkeys(("ascending_stairs", "descending_stairs"), "walking"),
    **dict.fromkeys(("treadmill_flat", "treadmill_inclined"), "walking"),
    **dict.fromkeys(("rowing", "jumping", "basketball", "hopping"), "active"),
    **dict.fromkeys(("sit_to_lie", "stand_to_lie"), "lying_down"),
}
_CHANGES = MOVES[4:]
# UMAFall marks no times. These are model-labelled from plots of the chest sensor: the start and
# end of going down, then of getting up.
_UMAFALL_TIMES_S = {
    "02_Sitting": (1.5, 4.0, 8.0, 10.5), "04_Sitting": (1.8, 3.7, 3.9, 6.0),
    "07_Sitting": (1.8, 4.2, 5.8, 8.2), "14_Sitting": (1.2, 3.3, 5.6, 7.8),
    "17_Sitting": (2.0, 4.8, 7.6, 10.0), "19_Sitting": (4.2, 6.4, 8.6, 10.6),
    "02_LyingDown": (1.5, 5.0, 10.3, 14.0), "06_LyingDown": (1.8, 5.5, 10.2, 13.4),
    "14_LyingDown": (1.4, 5.0, 7.4, 12.0), "17_LyingDown": (2.8, 7.5, 11.0, 14.6),
}  # fmt: skip


def train(job: Job) -> None:
    """Fit to the user's recordings, or else to freely usable and simulated ones, and export."""
    folder = job.version_folder("activity")
    if job.user_data:
        fit([examples(trial, job.seed) for trial in labelled_trunks(job)], folder, job.seed)
    else:
        fit(_free_examples(job), folder, job.seed, _GAIT_ODDS)


def train_on_hapt(job: Job) -> None:
    """Fit to every real recording, whatever its terms, and export."""
    fit_on_hapt(job, labelled_trunks(job), job.version_folder("activity_hapt"))


def fit_on_hapt(job: Job, waists: Sequence[MotionTrial], version_folder: Path) -> None:
    """Chest recordings add running, bending, other exercise and a deeper lean."""
    trials = [*waists, *_dsads_chests(job), *_umafall_chests(job)]
    fit(
        [examples(trial, job.seed) for trial in track(trials, "recordings")],
        version_folder,
        job.seed,
    )


def labelled_trunks(job: Job) -> list[MotionTrial]:
    """The user's recordings, or else the public ones from the waist."""
    if job.user_data:
        return users_trials(job.user_data, TRUNK_SITES, _MOVE_OF)
    return load_hapt(job.data("hapt"))


def _free_examples(job: Job) -> list[Examples]:
    chests = _dsads_chests(job)
    real: dict[str, list[MotionTrial]] = {}
    for trial in chests:
        label = trial.stretches[0].label
        posture = "walking" if _MOVE_OF[label] == "walking" else label.partition("_")[0]
        real.setdefault(posture, []).append(trial)
    sets = [examples(trial, job.seed, _COPIES // 2) for trial in chests]
    for index in track(range(_ROUTINES), "simulated routines"):
        # A walk that stops is easily taken for sitting down, so many routines have nothing else.
        on_foot = index % 4 == 0
        trial = routine(real, str(index), job.seed, on_foot=on_foot)
        sets.append(examples(trial, job.seed, 4 if on_foot else 1, joined_share=0))
    return sets


def _dsads_chests(job: Job) -> list[MotionTrial]:
    return [
        replace(trial, sensors={"chest": trial.sensors["torso"][:, :3]})
        for trial in load_dsads(job.data("dsads"))
        if trial.stretches[0].label in _MOVE_OF
    ]


def _umafall_chests(job: Job) -> list[MotionTrial]:
    trials = []
    for trial in load_umafall(job.data("umafall")):
        label = trial.stretches[0].label
        if times_s := _UMAFALL_TIMES_S.get(trial.name):
            down, up = _CHANGES[:2] if label == "sitting" else ("lying_down", "lie_to_stand")
            changes = Span(*times_s[:2], down), Span(*times_s[2:], up)
            trials += [replace(trial, stretches=(Span(0, 15, "staying"), *changes))] * 2
        elif label == "bending":
            trials.append(trial)
        elif label in ("walking", "hopping"):
            trials.append(replace(trial, stretches=(Span(4, 9, label),)))
    return trials


def examples(
    trial: MotionTrial, seed: int, copies: int = _COPIES, joined_share: float = 0.25
) -> Examples:
    """Features and moves from varied copies of a trial, with its long plain parts thinned."""
    rng = np.random.default_rng([seed, *trial.name.encode()])
    features = []
    moves = []
    for _ in range(copies):
        varied = _walking_joined(trial, rng) if rng.random() < joined_share else trial
        tempo = float(np.exp(rng.uniform(-0.25, 0.2)))
        samples = augment.at_window_rate(_disturbed(varied, rng), trial.rate_hz, tempo)
        ends = np.arange(rng.integers(RATE_HZ, 2 * RATE_HZ), len(samples), RATE_HZ // 2)
        move, share = _targets(varied, ends / RATE_HZ * tempo)
        kept = rng.random(len(ends)) < share
        features += [activity_features(w) for w in augment.windows_of(samples, ends[kept])]
        moves.append(move[kept])
    return np.array(features), np.concatenate(moves)


def fit(sets: Sequence[Examples], version_folder: Path, seed: int, gait_odds: float = 1.0) -> None:
    """Fit a small perceptron, multiply its odds of walking and running, and export it."""
    features, moves = (np.concatenate(part) for part in zip(*sets, strict=True))
    if missing := [move for index, move in enumerate(MOVES) if index not in moves]:
        raise BuddylineError(
            f"The recordings show no {', '.join(missing)}. Add labelled examples; the labels are "
            "listed in docs/motion.md."
        )
    network = MLPClassifier((128, 64), alpha=0.05, batch_size=256, random_state=seed)
    model = make_pipeline(StandardScaler().fit(features), network)
    scaled = model[0].transform(features)
    network.partial_fit(scaled, moves, classes=np.arange(len(MOVES)))
    for epoch in range(1, _EPOCHS):  # The mean of the last epochs' weights beats the last's.
        network.partial_fit(scaled, moves)
        weights = [*network.coefs_, *network.intercepts_]
        if epoch <= _EPOCHS - _AVERAGED:
            sums = [layer.copy() for layer in weights]
        else:
            sums = [total + layer for total, layer in zip(sums, weights, strict=True)]
    for layer, total in zip(weights, sums, strict=True):
        layer[:] = total / _AVERAGED
    network.intercepts_[-1][1:3] += np.log(gait_odds)
    export_classifier(model, version_folder, features[::100])


def _targets(trial: MotionTrial, times_s: Array) -> tuple[NDArray[np.int64], Array]:
    """The move at each time, and the share of such windows to keep."""
    move = np.zeros(len(times_s), np.int64)
    share = np.zeros(len(times_s))
    walks = [s for s in trial.stretches if s.label == "walking"]
    if len(walks) > 1:  # Between two walks people turn, stop and start, but never sit.
        between = (times_s > walks[0].start_s) & (times_s < walks[-1].end_s)
        sizes = np.nan_to_num(np.linalg.norm(trial.first_sensor, axis=1), nan=1.0)
        level, power = (uniform_filter1d(x, int(2 * trial.rate_hz)) for x in (sizes, sizes**2))
        at = ((times_s[between] - 0.5) * trial.rate_hz).astype(int)
        move[between] = (power - level**2)[at] > 0.08**2
        share[between] = 0.35
        share[times_s < min(trial.stretches[0].start_s, 25)] = 0.4  # The sensor is being put on.
    for stretch in trial.stretches:
        name = _MOVE_OF[stretch.label]
        inside = (times_s > stretch.start_s) & (times_s <= stretch.end_s)
        move[inside] = 0 if name in _CHANGES else MOVES.index(name)
        share[inside] = {"staying": 0.15, "walking": 0.08}.get(name, 0.3)
    for stretch in trial.stretches:
        if (name := _MOVE_OF[stretch.label]) in _CHANGES:
            share[(times_s > stretch.start_s - 2) & (times_s < stretch.end_s + 4) & (share > 0)] = (
                0.5
            )
            ending = (times_s > stretch.end_s - _ENDING_S + 0.5) & (times_s <= stretch.end_s + 0.5)
            move[ending] = MOVES.index(name)
            share[ending] = 1.0
    return move, share


def _walking_joined(trial: MotionTrial, rng: np.random.Generator) -> MotionTrial:
    """Replace standing by the person's own walk, since people seldom pause beside a chair."""
    walks = [s for s in trial.stretches if s.label == "walking"]
    if not walks:
        return trial
    ((site, samples),) = trial.sensors.items()
    walk = walks[rng.integers(len(walks))]
    rate_hz = trial.rate_hz
    steps = samples[int(walk.start_s * rate_hz) : int(walk.end_s * rate_hz)]
    joined = samples.copy()
    stretches = []
    for stretch in trial.stretches:
        if stretch.label == "standing" and len(steps) > rate_hz:
            part = slice(
                int((stretch.start_s - 0.5) * rate_hz), int((stretch.end_s + 0.3) * rate_hz)
            )
            count = len(joined[part])
            fade = np.minimum(1, np.minimum(np.arange(count), np.arange(count)[::-1]) / rate_hz * 2)
            joined[part] += np.resize(steps - steps.mean(axis=0), (count, 3)) * fade[:, None]
        stretches.append(
            stretch._replace(label="walking") if stretch.label == "standing" else stretch
        )
    return replace(trial, sensors={site: joined}, stretches=tuple(stretches))


def _disturbed(trial: MotionTrial, rng: np.random.Generator) -> Array:
    """Add leaning, a rolling deck and a cheap sensor's errors."""
    samples = np.nan_to_num(trial.first_sensor)
    times_s = np.arange(len(samples)) / trial.rate_hz
    lean_rad = np.zeros(len(samples))
    for stretch in trial.stretches:
        middle_s = (stretch.start_s + stretch.end_s) / 2
        width_s = stretch.end_s - stretch.start_s
        if stretch.label in ("sitting", "standing") and rng.random() < 0.5:
            middle_s = middle_s + rng.uniform(-0.3, 0.3) * width_s
            width_s = rng.uniform(1.5, 5)
        elif stretch.label not in _CHANGES[:2] or rng.random() < 0.6:
            continue
        bump = np.cos(np.pi * np.clip((times_s - middle_s) / width_s, -0.5, 0.5)) ** 2
        lean_rad += np.radians(rng.uniform(5, 45)) * bump
    samples = augment.leaned(samples, augment.level_axis(np.median(samples, axis=0), rng), lean_rad)
    if rng.random() < 0.45:
        samples = augment.on_rolling_deck(samples, trial.rate_hz, rng)
    noise = rng.normal(0, rng.choice([0, 0, 0.005, 0.015, 0.03]), samples.shape)
    samples = samples * rng.normal(1, 0.01, 3) + rng.normal(0, 0.015, 3) + noise
    return np.clip(samples, -2, 2) if rng.random() < 0.3 else samples
