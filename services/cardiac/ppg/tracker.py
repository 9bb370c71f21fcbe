"""Follows the heart rate through the spectrum of a PPG from which motion has been regressed out.

It is a Bayes filter over rates. A rate is likely where the residual has more power than its
surroundings, at that rate and at twice it, and the heart changes its rate slowly, most of all
when the effort changes.
"""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit

from .motion import RATE_HZ, WINDOW

STEP_S = 2
_LOWEST_BPM = 36
_HIGHEST_BPM = 220
_RATES_BPM = np.arange(_LOWEST_BPM, _HIGHEST_BPM + 1.0)
_PRIOR = np.exp(-0.5 * ((_RATES_BPM - 110) / 35) ** 2)
_PRIOR /= _PRIOR.sum()
_OFFSETS_BPM = np.arange(-15, 16)
_DRIFT_BPM = 2.3
_RARE_DRIFT = 0.03 * np.exp(-0.5 * (_OFFSETS_BPM / 6) ** 2)
_PULL = 0.03 * np.log(_PRIOR)
_JUMP = 2e-4
_TAPER = np.sin(np.pi / 2 * np.minimum(1, 10 * (0.5 - np.abs(np.linspace(-0.5, 0.5, WINDOW))))) ** 2
_FLOOR_BPM = 40
_CONTRAST_BPM = 20
_NEAR_BPM = 8
# The share of the predicted motion's power that is taken to remain in the residual.
_LEAK = 0.03
_OVERTONE_WEIGHT = 0.8
# Windows overlap, so each counts for only this much of an independent look.
_TEMPER = 0.32
# The belief lags, so within its peak the newest window counts this much more.
_NEWEST_WEIGHT = 0.5
# No single window decides: its score grows only logarithmically beyond this.
_SATURATION = 2.5
# An arm swings about once a second, and nobody whose arm swings hard has so slow a heart.
_EFFORT_G = 0.2
_TOO_SLOW_FOR_EFFORT = 0.15 * np.clip((80 - _RATES_BPM) / 20, 0, 2)
# Effort is the acceleration as a share of a runner's, and the heart follows it within a minute.
_RUNNING_G = 0.5
_EFFORT_GAIN = STEP_S / 20
_ONSET_BPM = 4.0  # In the first step of a run.
_TOO_SLOW_FOR_RUNNING = 0.06 * np.clip((120 - _RATES_BPM) / 30, 0, 1.5)
# A runner's arm swings at these rates, and a peak at twice one is likelier the pulse itself.
_HALF_A_RUNNERS = np.clip((105 - _RATES_BPM) / 15, 0, 1)
_EVIDENCE_GAIN = 0.08
_LOCK_SUPPORT = 1.27
_UNLOCK_SUPPORT = 1.02
_LOCK_CONFIDENCE = 0.85  # Noise stays below it for over 99% of the time.
_EVIDENCE_LAG = WINDOW // RATE_HZ // STEP_S  # Updates until two windows share no samples.


class TrackerState(msgspec.Struct):
    """The belief over rates, and what it says."""

    belief: NDArray[np.float64] = msgspec.field(default_factory=_PRIOR.copy)
    rate_bpm: float = math.nan
    confidence: float = 0.0
    """The probability that the rate is within 8 bpm."""
    evidence: float = 1.0
    """Recent power at the rate that an earlier window foretold, over the floor. Noise gives 1."""
    latest_evidence: float = 1.0
    """The same for the newest window alone."""
    support: float = 1.0
    """The evidence, raised or lowered by the recent confidence."""
    earlier_bpm: list[float] = []
    locked: bool = False
    """The support has shown that there is a pulse to follow, and has not faded since."""
    effort: float = math.nan
    """The recent effort, to which the heart has adapted."""


@jit("float64(float64)")
def running(effort: float) -> float:
    """From 0 at a walker's effort to 1 at a jogger's."""
    return min(1.0, max(0.0, (effort - 0.45) / 0.3))


def start_from(rate_bpm: float) -> TrackerState:
    """Give a tracker that takes over from a rate which was counted from pulses."""
    belief = np.exp(-0.5 * ((_RATES_BPM - rate_bpm) / 4) ** 2) + _JUMP * _PRIOR
    return TrackerState(
        belief / belief.sum(),
        evidence=_LOCK_SUPPORT,
        support=_LOCK_SUPPORT,
        locked=True,
        earlier_bpm=[rate_bpm],
        effort=0.0,
    )


def update(
    state: TrackerState,
    residual_and_motion: NDArray[np.float64],
    shaking_g: float,
    newest_g: float | None = None,
) -> None:
    """Advance by `STEP_S`, given the newest window, its RMS acceleration and that of the step."""
    effort = min(1.0, (shaking_g if newest_g is None else newest_g) / _RUNNING_G)
    if math.isnan(state.effort):
        state.effort = effort
    change = effort - state.effort
    state.effort += _EFFORT_GAIN * change
    _foresee(state.belief, _ONSET_BPM * change, min(1.0, shaking_g / _EFFORT_G), state.effort)
    spectra = np.fft.rfft(_levelled(residual_and_motion), 60 * RATE_HZ)  # A bin is 1 bpm.
    foretold_bpm = round(state.earlier_bpm[0]) if state.earlier_bpm else 0
    state.rate_bpm, state.confidence, found = _observe(
        state.belief, spectra, foretold_bpm, state.effort
    )
    state.evidence += _EVIDENCE_GAIN * (found - state.evidence)
    state.latest_evidence = found
    state.support += _EVIDENCE_GAIN * (found + 0.5 * (state.confidence - 0.6) - state.support)
    state.locked = state.confidence > _LOCK_CONFIDENCE or state.support > (
        _UNLOCK_SUPPORT if state.locked else _LOCK_SUPPORT
    )
    state.earlier_bpm = [*state.earlier_bpm, state.rate_bpm][-_EVIDENCE_LAG:]


@jit()
def _moving_mean(values: NDArray[np.float64], half: int) -> NDArray[np.float64]:
    sums = np.zeros(len(values) + 1)
    for index in range(len(values)):
        sums[index + 1] = sums[index] + values[index]
    means = np.empty(len(values))
    for index in range(len(values)):
        first = max(0, index - half)
        last = min(len(values), index + half + 1)
        means[index] = (sums[last] - sums[first]) / (last - first)
    return means


@jit("void(float64[::1], float64, float64, float64)")
def _foresee(belief: NDArray[np.float64], rise_bpm: float, swing: float, effort: float) -> None:
    """Move the belief a step on, and away from rates that are too slow for the movement."""
    spread_bpm = _DRIFT_BPM * (1 + abs(rise_bpm) / 2)
    drift = np.exp(-0.5 * ((_OFFSETS_BPM - rise_bpm) / spread_bpm) ** 2) + _RARE_DRIFT
    moved = np.convolve(belief, drift / drift.sum())[len(drift) // 2 :]
    for index in range(len(belief)):
        doubt = swing * _TOO_SLOW_FOR_EFFORT[index] + running(effort) * _TOO_SLOW_FOR_RUNNING[index]
        belief[index] = (moved[index] + _JUMP * _PRIOR[index]) * math.exp(_PULL[index] - doubt)


@jit("float64[:, ::1](float64[:, ::1])")
def _levelled(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """Turn down the loud moments, where the residual is a knock and not the pulse."""
    envelope = np.sqrt(_moving_mean(rows[0] ** 2, RATE_HZ // 2))
    levelled: NDArray[np.float64] = rows * (_TAPER / (envelope + 0.5 * envelope.mean() + 1e-100))
    return levelled


@jit("UniTuple(float64, 3)(float64[::1], complex128[:, ::1], int64, float64)")
def _observe(
    belief: NDArray[np.float64], spectra: NDArray[np.complex128], foretold_bpm: int, effort: float
) -> tuple[float, float, float]:
    used = spectra[:, : 2 * _HIGHEST_BPM + _FLOOR_BPM]
    power = used[0].real ** 2 + used[0].imag ** 2
    leak = _LEAK * (used[1].real ** 2 + used[1].imag ** 2)
    floor = (_moving_mean(power, _FLOOR_BPM) + 0.3 * power[40:240].mean()) / 1.3 + leak + 1e-12
    # The regression also removes a pulse that hides under the cadence: no news is not bad news.
    score = _SATURATION * np.log1p((power + leak) / floor / _SATURATION)
    overtone = _moving_mean(score, 3)
    found = 1.0
    if foretold_bpm:
        # Against close neighbours only, or the broad hump of filtered noise would pass as a peak.
        around = _moving_mean(score, _CONTRAST_BPM)
        found = (overtone[foretold_bpm] + 0.5 * overtone[2 * foretold_bpm]) / (
            around[foretold_bpm] + 0.5 * around[2 * foretold_bpm] + 1e-12
        )

    seen = np.empty(len(belief))
    for index in range(len(belief)):
        rate = _LOWEST_BPM + index
        doubt = running(effort) * _HALF_A_RUNNERS[index]
        support = overtone[2 * rate] - doubt * max(0.0, overtone[2 * rate] - 1)
        seen[index] = score[rate] + _OVERTONE_WEIGHT * support
        belief[index] *= math.exp(_TEMPER * seen[index])
    belief /= belief.sum()

    best = np.argmax(_moving_mean(belief, _NEAR_BPM))
    near = slice(max(0, best - _NEAR_BPM), best + _NEAR_BPM + 1)
    weights = belief[near] * np.exp(_NEWEST_WEIGHT * seen[near])
    return (weights * _RATES_BPM[near]).sum() / weights.sum(), belief[near].sum(), found
