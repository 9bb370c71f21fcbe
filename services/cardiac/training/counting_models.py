"""Trains the thesis's networks that count the beats in 10 s of ECG (its section 5.2.6).

The thesis trains ten of each until early stopping. To learn in minutes, these depart from it:
layers are about half as wide, the learning rate is higher and decays, they read the slope beside
the level, and only the CNN-RNN is an ensemble, of three. Recurrent layers (GRUs; it names no cell)
take 200 ms a step, and learn to give the count so far at every step, not only at the last. The
CNN's ten dense units are leaky, so that they cannot all die.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import keras
import numpy as np
from keras import layers, ops
from keras.constraints import MaxNorm
from numpy.typing import NDArray

from buddyline.evaluation.task import Job
from buddyline.inference.export import export_network
from buddyline.inference.folders import keep_off_the_server
from buddyline.logs import log

from ..alternatives.counters import SAMPLE_HZ, thesis_sample
from ..features import ECG_HZ
from ..rate import RATE_WINDOW_S
from . import artefacts
from .people import HELD_OUT, Person, mitdb_people
from .rhythms import CleanStrip, real_strip, retimed_strip

_SHAPE = (RATE_WINDOW_S * SAMPLE_HZ, 1)
_STRIP = RATE_WINDOW_S * ECG_HZ
_POOLED = 10
_STEP_ENDS = np.arange(1, _SHAPE[0] // _POOLED + 1) * _POOLED * ECG_HZ / SAMPLE_HZ
_BATCH = 32
_WINDOWS = 32_000
_DRY_WINDOWS = 8_000
_RATES_BPM = (35, 200)
_USUAL_COUNT = 15.0
_COUNT_SPREAD = 5.0
_LIMITS = {"kernel_constraint": MaxNorm(3, axis=[0, 1]), "bias_constraint": MaxNorm(3)}


def _level_and_slope(sample: Any) -> Any:
    """Add each step, as a multiple of the sample's mean step, compressed."""
    step = sample - ops.concatenate([sample[:, :1], sample[:, :-1]], axis=1)
    slope = ops.tanh(step / (4 * ops.mean(ops.abs(step), axis=1, keepdims=True) + 1e-6))
    return ops.concatenate([sample, 2 * slope, 2 * ops.abs(slope) - 0.4], axis=2)


def _convolution(filters: int, stride: int = 1) -> Any:
    return layers.Conv1D(filters, 10, stride, "same", activation="relu", **_LIMITS)


def _recurrent(units: int) -> Any:
    limits = {"recurrent_constraint": MaxNorm(3), "bias_constraint": MaxNorm(3)}
    return layers.GRU(units, return_sequences=True, **limits)


def _running_count() -> list[Any]:
    """Add up the share of a beat that each step sees."""
    share = layers.Dense(1, "sigmoid", bias_initializer=keras.initializers.Constant(-1.0))
    return [share, layers.Lambda(lambda shares: ops.cumsum(1.2 * shares[:, :, 0], axis=1))]


def _cnn() -> list[Any]:
    front = [_convolution(16, 2), _convolution(24, 2), layers.MaxPooling1D(2), layers.Flatten()]
    dense = layers.Dense(10, "leaky_relu", kernel_constraint=MaxNorm(3), bias_constraint=MaxNorm(3))
    return [*front, dense, layers.Dense(1), layers.Rescaling(_COUNT_SPREAD, _USUAL_COUNT)]


def _rnn() -> list[Any]:
    steps = layers.Reshape((len(_STEP_ENDS), -1))
    return [steps, _recurrent(48), _recurrent(48), *_running_count()]


def _cnn_rnn() -> list[Any]:
    front = [_convolution(20), layers.MaxPooling1D(5), layers.Reshape((len(_STEP_ENDS), -1))]
    return [*front, _recurrent(64), *_running_count()]


class _Plan(NamedTuple):
    build: Callable[[], list[Any]]
    members: int
    epochs: int
    learning_rate: float
    wet: bool = True


_PLANS = {
    "cnn": _Plan(_cnn, 1, 5, 2e-3),
    "rnn": _Plan(_rnn, 1, 5, 1e-2),
    "cnn_rnn": _Plan(_cnn_rnn, 3, 5, 1e-2),
    "cnn_rnn_dry": _Plan(_cnn_rnn, 1, 4, 1e-2, wet=False),
}


def _strip(rng: np.random.Generator, person: Person) -> CleanStrip:
    """A recorded rhythm, or the person's beats at any rate that a swimmer may have."""
    if rng.random() < 0.55:
        return real_strip(rng, person, _STRIP)
    return retimed_strip(rng, person, _STRIP, rng.uniform(*_RATES_BPM))


def counted_samples(
    rng: np.random.Generator, people: Sequence[Person], count: int, *, wet: bool
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Samples, and the beats so far at each step. If `wet`, artefacts come at random."""
    samples = np.zeros((count, *_SHAPE), np.float32)
    counts = np.zeros((count, len(_STEP_ENDS)), np.float32)
    for row in range(count):
        strip = _strip(rng, people[int(rng.integers(len(people)))])
        ecg = strip.ecg * rng.choice((-1, 1))
        if wet:
            ecg = _in_water(rng, ecg)
        sample = thesis_sample(ecg)
        if sample is not None:
            samples[row, :, 0] = sample
            counts[row] = np.searchsorted(strip.beats, _STEP_ENDS)
    return samples, counts


def _in_water(rng: np.random.Generator, ecg: artefacts.Signal) -> artefacts.Signal:
    """The artefacts of figure 5.6, and the two more that the beat network learns from too."""
    rail = rng.uniform(1.5, 3.5)
    if rng.random() < 0.9:
        ecg = artefacts.wander(rng, ecg)
    if rng.random() < 0.15:
        ecg = artefacts.strokes(rng, ecg)
    if rng.random() < 0.2:
        ecg = artefacts.overload(rng, ecg, rail)
    return artefacts.saturate(rng, ecg, rail) if rng.random() < 0.9 else ecg


def _count_loss(counts: Any, answers: Any) -> Any:
    """The error of the whole count, and that of the beats in each 0.6 s."""
    errors = answers - counts[:, -answers.shape[1] :]
    loss = ops.square(errors[:, -1])
    if answers.shape[1] == 1:
        return loss
    return 0.1 * loss + 5 * ops.mean(ops.square(errors[:, 3:] - errors[:, :-3]), axis=1)


def _fit(plan: _Plan, samples: NDArray[np.float32], counts: NDArray[np.float32]) -> Any:
    member = keras.Sequential([keras.Input(_SHAPE), layers.Lambda(_level_and_slope), *plan.build()])
    schedule = keras.optimizers.schedules.CosineDecay(
        0.0,
        plan.epochs * len(samples) // _BATCH - 50,
        warmup_target=plan.learning_rate,
        warmup_steps=50,
    )
    optimizer = keras.optimizers.Adam(schedule, clipnorm=1.0)
    member.compile(optimizer, _count_loss, steps_per_execution=50)
    fitted = member.fit(samples, counts, _BATCH, plan.epochs, verbose=0)
    log.info("Trained a counting network", losses=np.round(fitted.history["loss"], 3))
    return member


def train(job: Job) -> None:
    """Train and export every counting network, without the held-out people."""
    keras.utils.set_random_seed(job.seed)
    rng = np.random.default_rng(job.seed)
    people = mitdb_people(job.data("mitdb").parent, HELD_OUT)
    wet = counted_samples(rng, people, _WINDOWS, wet=True)
    dry = counted_samples(rng, people, _DRY_WINDOWS, wet=False)
    for method, plan in _PLANS.items():
        samples, counts = wet if plan.wet else dry
        sample = keras.Input(_SHAPE)
        answers = [_fit(plan, samples, counts)(sample)[:, -1:] for _ in range(plan.members)]
        network = keras.Model(sample, sum(answers) / plan.members)
        folder = job.version_folder(f"count_{method}")
        export_network(network, folder, {"sample": samples[:2]}, ["count"])
        keep_off_the_server(folder)
