"""Trains the thesis's networks that count the beats in 10 s of ECG (its section 5.2.6).

The thesis trains ten of each until early stopping. To learn in under a CPU minute each, these
depart from it: layers are about half as wide, the learning rate is higher and decays, recurrent
layers (GRUs; it names no cell) take 100 ms a step and are read out as a mean over time, and only
the CNN-RNN is an ensemble, of three. The CNN's ten dense units are leaky, so that they cannot all
die. The CNN and the RNN read the slope: on the level they learn only the usual count in that time.
"""

from collections.abc import Callable, Sequence
from typing import Any

import keras
import numpy as np
from keras import layers
from keras.constraints import MaxNorm
from numpy.typing import NDArray

from buddyline.evaluation.task import Job
from buddyline.inference.export import export_network
from buddyline.inference.folders import keep_off_the_server

from ..alternatives.counters import SAMPLE_HZ, thesis_sample
from ..features import ECG_HZ
from ..rate import RATE_WINDOW_S
from . import artefacts
from .people import HELD_OUT, Person, mitdb_people
from .rhythms import real_strip

_SHAPE = (RATE_WINDOW_S * SAMPLE_HZ, 1)
_BATCH = 32
_STEPS = 500
_SAMPLES = _BATCH * _STEPS
_USUAL_COUNT = 13.0
_COUNT_SPREAD = 5.0


def _convolution(filters: int, stride: int) -> Any:
    limits = {"kernel_constraint": MaxNorm(3, axis=[0, 1]), "bias_constraint": MaxNorm(3)}
    return layers.Conv1D(filters, 10, stride, "same", activation="relu", **limits)


def _recurrent(units: int) -> Any:
    limits = {"recurrent_constraint": MaxNorm(3), "bias_constraint": MaxNorm(3)}
    return layers.GRU(units, return_sequences=True, **limits)


def _slope(sample: Any) -> Any:
    """The size of each step, as a multiple of the sample's mean step, compressed."""
    step = keras.ops.abs(sample - keras.ops.concatenate([sample[:, :1], sample[:, :-1]], axis=1))
    return 2 * keras.ops.tanh(step / (4 * keras.ops.mean(step, axis=1, keepdims=True) + 1e-6)) - 0.4


def _cnn() -> list[Any]:
    front = [_convolution(32, 1), _convolution(32, 1), layers.Dropout(0.5), layers.MaxPooling1D(2)]
    dense = layers.Dense(10, "leaky_relu", kernel_constraint=MaxNorm(3), bias_constraint=MaxNorm(3))
    return [layers.Lambda(_slope), *front, layers.Flatten(), dense, layers.Dropout(0.1)]


def _rnn() -> list[Any]:
    stack = [_recurrent(48), layers.Dropout(0.1), _recurrent(48), layers.Dropout(0.1)]
    return [layers.Lambda(_slope), layers.Reshape((-1, 5)), *stack, layers.GlobalAveragePooling1D()]


def _cnn_rnn() -> list[Any]:
    stack = [_convolution(10, 1), layers.MaxPooling1D(5), layers.Dropout(0.1), _recurrent(64)]
    return [*stack, layers.Dropout(0.1), layers.GlobalAveragePooling1D()]


# method: (layers, members, learning rate, with artefact replication)
_PLANS: dict[str, tuple[Callable[[], list[Any]], int, float, bool]] = {
    "cnn": (_cnn, 1, 1e-3, True),
    "rnn": (_rnn, 1, 1e-2, True),
    "cnn_rnn": (_cnn_rnn, 3, 1e-2, True),
    "cnn_rnn_dry": (_cnn_rnn, 1, 1e-2, False),
}


def counted_samples(
    rng: np.random.Generator, people: Sequence[Person], count: int, *, wet: bool
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Samples and their beat counts. If `wet`, each artefact of figure 5.6 comes at random."""
    samples = np.zeros((count, *_SHAPE), np.float32)
    counts = np.zeros(count, np.float32)
    for row in range(count):
        strip = real_strip(rng, people[int(rng.integers(len(people)))], RATE_WINDOW_S * ECG_HZ)
        ecg = strip.ecg
        if wet and rng.random() < 0.85:
            ecg = artefacts.wander(rng, ecg)
        if wet and rng.random() < 0.85:
            ecg = artefacts.saturate(rng, ecg, rng.uniform(1.5, 3.5))
        sample = thesis_sample(ecg[::-1] if wet and rng.random() < 0.25 else ecg)
        if sample is not None:
            samples[row, :, 0] = sample
            counts[row] = len(strip.beats)
    return samples, counts


def train(job: Job) -> None:
    """Train and export every counting network, without the held-out people."""
    keras.utils.set_random_seed(job.seed)
    rng = np.random.default_rng(job.seed)
    people = mitdb_people(job.data("mitdb").parent, HELD_OUT)
    drawn = {wet: counted_samples(rng, people, _SAMPLES, wet=wet) for wet in (True, False)}
    for method, (build, members, rate, wet) in _PLANS.items():
        sample = keras.Input(_SHAPE)
        answers = []
        (samples, counts) = drawn[wet]
        for _ in range(members):
            member = keras.Sequential([keras.Input(_SHAPE), *build(), layers.Dense(1)])
            schedule = keras.optimizers.schedules.CosineDecay(
                0.0, _STEPS - 30, warmup_target=rate, warmup_steps=30
            )
            member.compile(keras.optimizers.Adam(schedule, clipnorm=1.0), "mse")
            member.fit(samples, (counts - _USUAL_COUNT) / _COUNT_SPREAD, _BATCH, verbose=0)
            answers.append(member(sample))
        count = sum(answers) * (_COUNT_SPREAD / members) + _USUAL_COUNT
        folder = job.version_folder(f"count_{method}")
        export_network(keras.Model(sample, count), folder, {"sample": samples[:2]}, ["count"])
        keep_off_the_server(folder)
