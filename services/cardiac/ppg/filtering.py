"""Band-pass filters that carry their state from second to second, and ride through gaps."""

import math

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.filter_design import butterworth
from buddyline.dsp.jit import jit

MEMORY = 6
"""Values kept per channel: two for each section, the last sample, and samples missed since."""


def band_pass(low_hz: float, high_hz: float, rate_hz: float) -> NDArray[np.float64]:
    """Give a second-order Butterworth high-pass and low-pass as rows of b0, b1, b2, a1, a2."""
    high_pass = butterworth("highpass", 2, low_hz, rate_hz)
    return np.vstack([high_pass, butterworth("lowpass", 2, high_hz, rate_hz)])


def new_memory(channels: int) -> NDArray[np.float64]:
    """Give the state of filters that have seen nothing."""
    memory = np.zeros((channels, MEMORY))
    memory[:, -1] = np.inf
    return memory


@jit("float64(float64[:, ::1], float64[::1], float64)")
def filter_sample(
    sections: NDArray[np.float64], memory: NDArray[np.float64], sample: float
) -> float:
    """Filter one sample. A missing one repeats the last, and a longer gap makes no step."""
    if not math.isfinite(sample):
        memory[5] += 1
    else:
        if memory[5] > 5:  # Move the high-pass to the new level, as if it had always been there.
            memory[0] -= sections[0, 0] * (sample - memory[4])
            memory[1] += sections[0, 2] * (sample - memory[4])
        memory[4] = sample
        memory[5] = 0
    value: float = memory[4]
    for index in range(2):
        b0, b1, b2, a1, a2 = sections[index]
        out = b0 * value + memory[2 * index]
        memory[2 * index] = b1 * value - a1 * out + memory[2 * index + 1]
        memory[2 * index + 1] = b2 * value - a2 * out
        value = out
    return value
