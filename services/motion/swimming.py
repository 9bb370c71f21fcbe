"""Follows the stroke from second to second, with its rate and the breaths taken."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.stage.step import Samples
from buddyline.v1.motion_pb2 import MotionResult

from .sensors import WRIST_SITES
from .stroke_features import STROKES
from .vectors import rhythm
from .window import LOOK_AHEAD_S, RATE_HZ, Floats

_STYLES = len(STROKES) - 1
# Swimmers stop and start far more often than they change stroke in mid-lane.
_NEXT = np.full((_STYLES, _STYLES), 0.002)
_NEXT[0, :] = 0.05
_NEXT[:, 0] = 0.1
np.fill_diagonal(_NEXT, 1.0)
_IN_A_TURN = np.array([0.3, 0.5, 0.5, 0.5, 0.5])
_REGULAR = 0.35
_BREATH_HZ = 5
_BREATH_WINDOW_S = 16
_BREATH_POINTS = 512


class Swimming(msgspec.Struct):
    """What is believed of a swimmer."""

    belief: NDArray[np.float64] = msgspec.field(default_factory=lambda: _NEXT[0].copy())
    swam_s: float | None = None
    breathing: list[float] = []
    """The unbroken recent breathing signal, at `_BREATH_HZ`."""


def model_name(site: str) -> str:
    """The shipped model knows wrists only. Any other site needs a model trained for it."""
    return "strokes" if site in WRIST_SITES else f"strokes_{site}"


def follow_stroke(state: Swimming, probabilities: Floats) -> str:
    """One step of a forward filter over the model's probability of each of `STROKES`."""
    fit = probabilities[:_STYLES] + probabilities[_STYLES] * _IN_A_TURN + 0.01
    belief = state.belief @ _NEXT * fit**2  # Hard augmentation leaves the network too modest.
    state.belief = belief / belief.sum()
    return STROKES[belief.argmax()]


def stroke_rate_per_min(samples: Floats) -> float | None:
    """Arm cycles per minute over the window, or `None` without a clear rhythm.

    The thesis takes the highest FFT peak of one axis. A wrist's highest peak is often a harmonic,
    so this takes the autocorrelation of all three.
    """
    smooth = np.ascontiguousarray(np.tanh(samples[::2] + samples[1::2]).T, np.float64)
    period, regularity = rhythm(smooth, 10, 56)
    return 30 * RATE_HZ / period if regularity > _REGULAR else None


def breath_rate_per_min(state: Swimming, belts: list[Samples], index: int) -> float | None:
    """Add second `index` of breathing, and give the thesis's rate: the FFT's peak, over 16 s."""
    for belt in belts:
        second = belt.values[index * belt.rate_hz : (index + 1) * belt.rate_hz]
        if len(second) and np.isfinite(second).all():
            break
    else:
        state.breathing = []
        return None
    state.breathing += second.reshape(_BREATH_HZ, -1).mean(axis=1).tolist()
    del state.breathing[: -_BREATH_HZ * _BREATH_WINDOW_S]
    if len(state.breathing) < _BREATH_HZ * (_BREATH_WINDOW_S - LOOK_AHEAD_S):
        return None
    values = np.array(state.breathing)
    power = (
        np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)), _BREATH_POINTS)) ** 2
    )
    rates = np.fft.rfftfreq(_BREATH_POINTS, 1 / _BREATH_HZ) * 60
    peak = rates[power.argmax()]
    is_clear = power[np.abs(rates - peak) < 6].sum() > 0.5 * power.sum()
    return float(peak) if is_clear and 6 <= peak <= 70 else None


def note_swimming(state: Swimming, row: MotionResult) -> None:
    """Say how long ago the last stroke was."""
    if row.activity == "swimming":
        state.swam_s = row.time_s
        if row.exertion in ("rest", "light"):  # Water damps a trunk, whatever the effort.
            row.exertion = "moderate"
    if state.swam_s is not None:
        row.since_swimming_s = row.time_s - state.swam_s
