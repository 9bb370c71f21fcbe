"""Trains the two small networks that judge a beat's kind, and whether a window fibrillates."""

from pathlib import Path
from typing import Any

import keras

from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.inference.export import export_network
from buddyline.inference.folders import keep_off_the_server

from ..features import ECG_HZ
from ..kinds import KINDS
from ..network import Models
from ..shapes import FACTS, ROWS
from ..window import WINDOW_S
from .examples import Examples, Sampler
from .sources import sources

STRIPS = 100_000
_BATCH = 128
_PASSES = 3
_PEAK_RATE = 4e-3


def _convolved(x: Any, *widths: int) -> Any:
    """Each layer halves the rows."""
    for width in widths:
        x = keras.layers.Conv1D(width, 5, strides=2, padding="same", use_bias=False)(x)
        x = keras.layers.ReLU()(keras.layers.BatchNormalization(momentum=0.95)(x))
    return x


def kinds_network() -> Any:
    """Convolutions over the beat and the usual beat, joined with the facts."""
    waves = keras.Input((ROWS, 2))
    facts = keras.Input((FACTS,))
    x = keras.layers.Flatten()(_convolved(waves, 16, 24, 32, 32, 32))
    x = keras.layers.Concatenate()([keras.layers.Dropout(0.15)(x), facts])
    for width in (64, 32):
        x = keras.layers.Dense(width, "relu")(x)
    return keras.Model([waves, facts], keras.layers.Dense(len(KINDS), "softmax")(x))


def fibrillation_network() -> Any:
    """Convolutions whose mean and peak over the window are classified."""
    waves = keras.Input((WINDOW_S * ECG_HZ // 2, 2))
    x = _convolved(waves, 12, 16, 24, 32, 40)
    pooled = [keras.layers.GlobalAveragePooling1D()(x), keras.layers.GlobalMaxPooling1D()(x)]
    x = keras.layers.Dense(32, "relu")(keras.layers.Concatenate()(pooled))
    return keras.Model([waves], keras.layers.Dense(3, "softmax")(x))


def fit(network: Any, examples: Examples, folder: Path) -> float:
    """Train a network and export it. Gives its last training loss."""
    steps = _PASSES * len(examples.labels) // _BATCH
    rate = keras.optimizers.schedules.CosineDecay(0.0, steps, 0.01, "rate", _PEAK_RATE, 100)
    optimizer = keras.optimizers.AdamW(rate, weight_decay=0.05)
    network.compile(optimizer, "sparse_categorical_crossentropy", steps_per_execution=50)
    inputs = list(examples.inputs.values())
    history = network.fit(inputs, examples.labels, _BATCH, _PASSES, verbose=0)
    example = {name: rows[:8] for name, rows in examples.inputs.items()}
    keep_off_the_server(export_network(network, folder, example, ["probabilities"]))
    return float(history.history["loss"][-1])


def train(job: Job) -> Table:
    """Train both networks, without the held-out people."""
    keras.utils.set_random_seed(job.seed)
    networks = {Models().kinds: kinds_network(), Models().fibrillation: fibrillation_network()}
    both = Sampler(sources(job), job.data("nstdb").parent, job.seed).examples(STRIPS)
    rows: list[list[Cell]] = []
    for (name, network), examples in zip(networks.items(), both, strict=True):
        rows.append([name, len(examples.labels), fit(network, examples, job.version_folder(name))])
    return Table("Final training loss", ("Model", "Examples", "Loss"), rows)
