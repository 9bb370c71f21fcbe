"""Trains the beat network and exports it as a streaming model."""

from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.inference.export import export_function
from buddyline.inference.folders import keep_off_the_server

from ..network import MODELS
from .batches import Batches
from .fit import Weights, fit
from .network import DELAY_S, STATE_SIZE, forward, initial_weights
from .people import HELD_OUT

# (method, people left out, steps, peak learning rate). The second goes on from the first.
_ROUNDS = (("held_out", HELD_OUT, 7_500, 3e-3), ("network", (), 2_500, 1.5e-3))


def export_beat_network(weights: Weights, version_folder: Path) -> None:
    """Write a model that takes any whole number of seconds, and the state from its last call."""

    def serve(features: Any, state: Any) -> dict[str, Any]:
        beat, chaos, next_state = forward(weights, features, state)
        return {"beat": tf.sigmoid(beat), "chaos": tf.sigmoid(chaos), "next_state": next_state}

    features = np.random.default_rng(0).normal(size=(2, 100, 2))
    example = {"features": features, "state": np.zeros((2, STATE_SIZE))}
    shapes = {"features": (None, None, 2), "state": (None, STATE_SIZE)}
    export_function(serve, version_folder, example, shapes)


def train(job: Job) -> Table:
    """Train without the held-out people, keep that network for scores, and go on with everyone."""
    data, *_ = (job.data(name).parent for name in ("mitdb", "bidmc", "nstdb"))
    weights: Weights = {}
    rows: list[list[Cell]] = []
    for seed, (method, without, steps, peak_rate) in enumerate(_ROUNDS, job.seed):
        rng = np.random.default_rng(seed)
        weights = weights or initial_weights(rng)
        losses = fit(weights, Batches(data, rng, DELAY_S, without=without), steps, peak_rate)
        folder = job.version_folder(MODELS[method].beats)
        export_beat_network(weights, folder)
        if without:
            keep_off_the_server(folder)
        rows.append([MODELS[method].beats, steps, *losses])
    return Table("Final training loss", ("Model", "Steps", "Beats", "Chaos"), rows, decimals=4)
