"""The beat network: a causal 1-D U-Net whose every layer carries its own past.

Levels run at 50, 25 and 5 Hz, so any whole number of seconds passes through without remainder.
The skip connections are delayed, which lets the bottom level look that far ahead.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tensorflow as tf
from numpy.typing import NDArray

DELAY_S = 1.4

# name: (taps, dilation, channels in, channels out)
LAYERS = {
    "down_50": (4, 1, 4, 16),
    "mix_50": (3, 1, 16, 16),
    "down_25": (2, 1, 32, 32),
    "mix_25": (3, 1, 32, 32),
    "skip_50": (1, 1, 16, 8),
    "skip_25": (1, 1, 32, 16),
    "down_5": (1, 1, 160, 64),
    "rhythm_0": (3, 1, 64, 64),
    "rhythm_1": (3, 2, 64, 64),
    "rhythm_2": (3, 4, 64, 64),
    "rhythm_3": (3, 8, 64, 64),
    "rhythm_4": (2, 14, 64, 64),
    "rhythm_5": (3, 3, 64, 64),
    "gather": (8, 1, 64, 80),
    "up_25": (1, 1, 80, 80),
    "join_25": (3, 1, 32, 32),
    "up_50": (1, 1, 32, 16),
    "join_50": (3, 1, 16, 16),
    "beat": (1, 1, 16, 1),
    "chaos": (1, 1, 80, 1),
}
# The skips wait a little less than the delay, because the layers around them look back.
_SKIP_ROWS = {"skip_50": round(50 * DELAY_S) - 4, "skip_25": round(25 * DELAY_S) - 3}
STATE_SIZE = sum((taps - 1) * gap * width for taps, gap, width, _ in LAYERS.values()) + sum(
    rows * LAYERS[name][3] for name, rows in _SKIP_ROWS.items()
)


def initial_weights(rng: np.random.Generator) -> dict[str, NDArray[np.float32]]:
    """He initialisation, with quiet residual branches and outputs that start at "no"."""
    weights = {}
    for name, (taps, _, width, out) in LAYERS.items():
        gain = 0.3 if name.startswith("rhythm") or out == 1 else 1.2
        kernel = rng.normal(0, gain / np.sqrt(taps * width), (taps * width, out))
        weights[name] = kernel.astype(np.float32)
        weights[f"{name}_bias"] = np.full(out, -2.5 if out == 1 else 0, np.float32)
    return weights


class _Pass:
    """One pass through the layers, which reads the old state and collects the new one."""

    def __init__(self, weights: Mapping[str, Any], state: Any) -> None:
        self.weights = weights
        self.state = state
        self.read = 0
        self.batch = state.shape[0] or tf.shape(state)[0]
        self.kept: list[Any] = []

    def after_past(self, x: Any, rows: int) -> Any:
        width = x.shape[2]
        past = self.state[:, self.read : self.read + rows * width]
        self.read += rows * width
        joined = tf.concat([tf.reshape(past, [-1, rows, width]), x], 1)
        self.kept.append(tf.reshape(joined[:, -rows:], [-1, rows * width]))
        return joined

    def convolve(self, name: str, x: Any) -> Any:
        taps, gap, width, out = LAYERS[name]
        if taps > 1:
            x = self.after_past(x, (taps - 1) * gap)
        kernel = self.weights[name]
        bias = self.weights[f"{name}_bias"]
        if taps > 1 and width < 64:
            kernel = tf.reshape(kernel, [1, taps, width, out])
            y = tf.nn.conv2d(tf.expand_dims(x, 1), kernel, 1, "VALID")
            return tf.squeeze(tf.nn.bias_add(y, bias), 1)
        if taps > 1:  # On a CPU, one product is faster than a wide or dilated convolution.
            x = tf.concat([_trim(x, tap * gap, (taps - 1 - tap) * gap) for tap in range(taps)], 2)
        y = tf.nn.bias_add(tf.reshape(x, [-1, taps * width]) @ kernel, bias)
        return tf.reshape(y, [self.batch, -1, out])

    def layer(self, name: str, x: Any) -> Any:
        return tf.nn.relu(self.convolve(name, x))

    def skip(self, name: str, x: Any) -> Any:
        return _trim(self.after_past(self.convolve(name, x), _SKIP_ROWS[name]), 0, _SKIP_ROWS[name])

    def regroup(self, x: Any, width: int) -> Any:
        """Trade rows for channels or back: a stride or an upsampling."""
        return tf.reshape(x, [self.batch, -1, width])


def _trim(x: Any, first: int, last: int) -> Any:
    """Drop rows at both ends. `tf.slice` needs the length, but its gradient is much faster."""
    if x.shape[1] is None:
        return x[:, first : -last or None]
    return tf.slice(x, [0, first, 0], [-1, x.shape[1] - first - last, -1])


def forward(weights: Mapping[str, Any], features: Any, state: Any) -> tuple[Any, Any, Any]:
    """Give logits of a beat (50 Hz) and of a chaotic rhythm (5 Hz), `DELAY_S` late, and a state."""
    run = _Pass(weights, state)
    fine = run.layer("mix_50", run.layer("down_50", run.regroup(features, 4)))
    middle = run.layer("mix_25", run.layer("down_25", run.regroup(fine, 32)))
    coarse = run.convolve("down_5", run.regroup(middle, 160))
    for level in range(6):
        coarse += run.layer(f"rhythm_{level}", coarse)
    coarse = run.layer("gather", coarse)
    up = run.regroup(run.convolve("up_25", coarse), 16)
    up = run.layer("join_25", tf.concat([up, run.skip("skip_25", middle)], 2))
    up = run.regroup(run.convolve("up_50", up), 8)
    up = run.layer("join_50", tf.concat([up, run.skip("skip_50", fine)], 2))
    beat = run.convolve("beat", up)
    chaos = run.convolve("chaos", coarse)
    return tf.squeeze(beat, 2), tf.squeeze(chaos, 2), tf.concat(run.kept, 1)
