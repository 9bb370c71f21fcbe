"""What the Keras models here share."""

from typing import Any

import keras
import numpy as np
from numpy.typing import NDArray

from ..window import Floats


def standardised(inputs: Any, features: Floats) -> Any:
    """Scale `inputs` as `features` would need to get mean 0 and variance 1."""
    scale = 1 / np.sqrt(features.var(0) + 1e-3)
    return keras.layers.Rescaling(scale.tolist(), (-features.mean(0) * scale).tolist())(inputs)


def fit_softmax(
    network: Any, inputs: Floats, classes: NDArray[np.int64], batch: int, epochs: int
) -> None:
    """Fit with AdamW at a falling rate."""
    schedule = keras.optimizers.schedules.CosineDecay(4e-3, epochs * (len(inputs) // batch + 1))
    network.compile(
        keras.optimizers.AdamW(schedule, weight_decay=0.05),
        keras.losses.CategoricalCrossentropy(label_smoothing=0.02),
        steps_per_execution=50,
        jit_compile=False,
    )
    targets = np.eye(network.output_shape[-1], dtype=np.float32)[classes]
    network.fit(inputs, targets, batch, epochs, verbose=0)
