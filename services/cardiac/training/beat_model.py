"""Trains the beat network and exports it as a streaming model."""

from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from buddyline.evaluation.table import Table
from buddyline.evaluation.task import Job
from buddyline.inference.export import export_function

from ..network import MODEL
from .fit import Weights, fit
from .network import STATE_SIZE, forward

STEPS = 30_000


def export_beat_network(weights: Weights, version_folder: Path) -> None:
    """Write a model that takes any whole number of seconds, and the state that the last call gave."""

    def serve(features: Any, state: Any) -> dict[str, Any]:
        beat, chaos, next_state = forward(weights, features, state)
        return {"beat": tf.sigmoid(beat), "chaos": tf.sigmoid(chaos), "next_state": next_state}

    features = np.random.default_rng(0).normal(size=(2, 100, 2))
    example = {"features": features, "state": np.zeros((2, STATE_SIZE))}
    shapes = {"features": (None, None, 2), "state": (None, STATE_SIZE)}
    export_function(serve, version_folder, example, shapes)


def train(job: Job) -> Table:
    """Train on MIT-BIH and BIDMC people in recorded and imitated noise: about 30 CPU minutes."""
    job.data("bidmc"), job.data("nstdb")
    progress = list(fit(job.data("mitdb").parent, STEPS, job.seed))
    export_beat_network(progress[-1][2], job.version_folder(MODEL))
    rows = [(step, *losses) for step, losses, _ in progress[5::6]]
    return Table("Training loss", ("Step", "Beats", "Chaotic rhythm"), rows, decimals=4)
