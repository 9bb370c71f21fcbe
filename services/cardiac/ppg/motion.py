"""Predicts the optical signal from the accelerometer, to take the arm's movement out of it.

The regressors are the three axes and their six products, each at eight lags: a sensor that shifts
on the skin answers at twice the cadence too, however the device is turned. Weights come from least
squares that forget slowly. The pulse keeps no fixed phase to the stride, so it survives even at
nearly the same frequency.
"""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .filtering import band_pass, filter_sample, new_memory

RATE_HZ = 25
WINDOW = 10 * RATE_HZ
_SECTIONS = band_pass(0.9, 5.0, RATE_HZ)
_CHANNELS = 10  # The PPG, three axes, their squares, and the products of neighbours.
_LAGS = 8
_LAG_STEP = 2
_SPAN = (_LAGS - 1) * _LAG_STEP
_LEAD = 2  # Samples by which the newest lag is ahead of the PPG.
_REGRESSORS = (_CHANNELS - 1) * _LAGS
_FORGET_S = 60.0
_RIDGE = 3e-3
_SILENT = 1e-24  # Dividing by less could overflow the equations.
# The equations are symmetric, so the state holds one triangle, and _WHOLE unfolds it.
_TRIANGLE = np.triu_indices(_REGRESSORS + 1)
_WHOLE = np.zeros((_REGRESSORS + 1, _REGRESSORS + 1), np.intp)
_WHOLE[_TRIANGLE] = _WHOLE.T[_TRIANGLE] = np.arange(len(_TRIANGLE[0]))


class CancellerState(msgspec.Struct):
    """Band-passed signals at `RATE_HZ`, and the normal equations, which are empty at rest."""

    memory: NDArray[np.float64] = msgspec.field(default_factory=lambda: new_memory(_CHANNELS))
    signals: NDArray[np.float32] = msgspec.field(
        default_factory=lambda: np.zeros((_CHANNELS, WINDOW + _SPAN), np.float32)
    )
    equations: NDArray[np.float32] = msgspec.field(default_factory=lambda: np.empty(0, np.float32))
    weights: NDArray[np.float64] = msgspec.field(default_factory=lambda: np.zeros(_REGRESSORS))
    usual_error: float = 0.0


def add_second(
    state: CancellerState, ppg: NDArray[np.float64], acc_g: NDArray[np.float64]
) -> float:
    """Take one second of both sensors, and give its RMS acceleration in the heart's band, in g.

    That is NaN if the accelerometer mostly had a gap.
    """
    return _append(state.memory, state.signals, ppg, acc_g)


def separate(state: CancellerState, new_s: int) -> NDArray[np.float64]:
    """Learn from the last `new_s`, and split the PPG's window into rows: residual and motion."""
    if not state.equations.size:
        state.equations = np.zeros(len(_TRIANGLE[0]), np.float32)
        state.usual_error = 0.0
    rows = _lagged(state.signals)
    new = rows[:, -new_s * RATE_HZ :]
    # A knock says little about the steady coupling, so stretches that fit badly count for less.
    error = float(np.square(new[-1] - state.weights @ new[:-1]).mean())
    if error > _SILENT:
        usual = state.usual_error or error
        state.equations *= math.exp(-new_s / _FORGET_S)
        state.equations += (new @ new.T)[_TRIANGLE] / (error + usual)
        state.usual_error = usual + 0.1 * new_s * (min(error, 3 * usual) - usual)
    equations = state.equations.astype(np.float64)[_WHOLE]
    gram = equations[:-1, :-1]
    scale = gram.diagonal()
    np.fill_diagonal(gram, (1 + _RIDGE) * scale + 1e-9 * scale.max() + 1e-100)
    state.weights = np.asarray(np.linalg.solve(gram, equations[-1, :-1]), np.float64)
    motion = state.weights @ rows[:-1]
    return np.array([rows[-1] - motion, motion])


def forget(state: CancellerState) -> None:
    """Drop what was learned, which keeps a resting wearer's state small."""
    if state.equations.size:
        state.equations = np.empty(0, np.float32)
        state.weights = np.zeros(_REGRESSORS)


@jit("float64(float64[:, ::1], float32[:, ::1], float64[::1], float64[:, ::1])")
def _append(
    memory: NDArray[np.float64],
    signals: NDArray[np.float32],
    ppg: NDArray[np.float64],
    acc_g: NDArray[np.float64],
) -> float:
    kept = signals.shape[1] - RATE_HZ
    for channel in range(_CHANNELS):
        for index in range(kept):
            signals[channel, index] = signals[channel, index + RATE_HZ]
    sections = _SECTIONS.copy()
    ppg_step = len(ppg) // RATE_HZ
    acc_step = len(acc_g) // RATE_HZ
    power = 0.0
    present = 0
    axes = np.empty(3)
    for index in range(RATE_HZ):
        light = ppg[index * ppg_step : (index + 1) * ppg_step].mean()
        signals[0, kept + index] = filter_sample(sections, memory[0], light)
        for axis in range(3):
            raw = acc_g[index * acc_step : (index + 1) * acc_step, axis].mean()
            axes[axis] = filter_sample(sections, memory[1 + axis], raw)
            signals[1 + axis, kept + index] = axes[axis]
            power += axes[axis] ** 2
            present += math.isfinite(raw)
        for pair in range(6):
            product = axes[pair % 3] * axes[(pair + pair // 3) % 3]
            signals[4 + pair, kept + index] = filter_sample(sections, memory[4 + pair], product)
    return math.sqrt(power / RATE_HZ) if 2 * present > 3 * RATE_HZ else math.nan


@jit("float64[:, ::1](float32[:, ::1])")
def _lagged(signals: NDArray[np.float32]) -> NDArray[np.float64]:
    """Give a row for each regressor, and the PPG as the last."""
    rows = np.empty((_REGRESSORS + 1, WINDOW))
    for row in range(_REGRESSORS + 1):
        channel = 1 + row // _LAGS
        start = row % _LAGS * _LAG_STEP
        if row == _REGRESSORS:
            channel = 0
            start = _SPAN - _LEAD
        for index in range(WINDOW):
            rows[row, index] = signals[channel, start + index]
    return rows
