"""Follows the heart rate through the spectrum of a PPG from which motion has been regressed out.

It is a Bayes filter over rates. A rate is likely where the residual has more power than its
surroundings, at that rate and at twice it, and the heart changes its rate slowly.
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
_DRIFT = np.exp(-0.5 * (_OFFSETS_BPM / 2.3) ** 2) + 0.03 * np.exp(-0.5 * (_OFFSETS_BPM / 6) ** 2)
_DRIFT /= _DRIFT.sum()
_JUMP = 2e-4
_TAPER = np.sin(np.pi / 2 * np.minimum(1, 10 * (0.5 - np.abs(np.linspace(-0.5, 0.5, WINDOW))))) ** 2
_FLOOR_BPM = 40
_CONTRAST_BPM = 20
_NEAR_BPM = 8
# The share of the predicted motion's power that is taken to remain in the residual.
_LEAK = 0.03
_OVERTONE_WEIGHT = 0.8
# Windows overlap, so each counts for only this much of an independent look.
_TEMPER = 0.35
# No single window decides: its score grows only logarithmically beyond this.
_SATURATION = 2.5
# An arm swings about once a second, and nobody whose arm swings hard has so slow a heart.
_EFFORT_G = 0.2
_TOO_SLOW_FOR_EFFORT = 0.15 * np.clip((80 - _RATES_BPM) / 20, 0, 2)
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


def start_from(rate_bpm: float) -> TrackerState:
    """Give a tracker that takes over from a rate which was counted from pulses."""
    belief = np.exp(-0.5 * ((_RATES_BPM - rate_bpm) / 4) ** 2) + _JUMP * _PRIOR
    return TrackerState(
        belief / belief.sum(),
        evidence=_LOCK_SUPPORT,
        support=_LOCK_SUPPORT,
        locked=True,
        earlier_bpm=[rate_bpm],
    )


def update(state: TrackerState, residual_and_motion: NDArray[np.float64], shaking_g: float) -> None:
    """Advance by `STEP_S`, given the newest window and its RMS acceleration."""
    state.belief *= np.exp(-min(1.0, shaking_g / _EFFORT_G) * _TOO_SLOW_FOR_EFFORT)
    spectra = np.fft.rfft(_levelled(residual_and_motion), 60 * RATE_HZ)  # A bin is 1 bpm.
    foretold_bpm = round(state.earlier_bpm[0]) if state.earlier_bpm else 0
    state.rate_bpm, state.confidence, found = _observe(state.belief, spectra, foretold_bpm)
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


@jit("float64[:, ::1](float64[:, ::1])")
def _levelled(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """Turn down the loud moments, where the residual is a knock and not the pulse."""
    envelope = np.sqrt(_moving_mean(rows[0] ** 2, RATE_HZ // 2))
    levelled: NDArray[np.float64] = rows * (_TAPER / (envelope + 0.5 * envelope.mean() + 1e-100))
    return levelled


@jit("UniTuple(float64, 3)(float64[::1], complex128[:, ::1], int64)")
def _observe(
    belief: NDArray[np.float64], spectra: NDArray[np.complex128], foretold_bpm: int
) -> tuple[float, float, float]:
    used = spectra[:, : 2 * _HIGHEST_BPM + _FLOOR_BPM]
    power = used[0].real ** 2 + used[0].imag ** 2
    leak = _LEAK * (used[1].real ** 2 + used[1].imag ** 2)
    floor = (_moving_mean(power, _FLOOR_BPM) + 0.3 * power[40:240].mean()) / 1.3 + leak + 1e-12
    # The regression also removes a pulse that hides under the cadence: no news is not bad news.
    score = _SATURATION * np.log1p((power + 1.2 * leak) / floor / _SATURATION)
    overtone = _moving_mean(score, 3)
    found = 1.0
    if foretold_bpm:
        # Against close neighbours only, or the broad hump of filtered noise would pass as a peak.
        around = _moving_mean(score, _CONTRAST_BPM)
        found = (overtone[foretold_bpm] + 0.5 * overtone[2 * foretold_bpm]) / (
            around[foretold_bpm] + 0.5 * around[2 * foretold_bpm] + 1e-12
        )

    expected = np.convolve(belief, _DRIFT)[len(_DRIFT) // 2 : -(len(_DRIFT) // 2)] + _JUMP * _PRIOR
    for index in range(len(belief)):
        rate = _LOWEST_BPM + index
        seen = score[rate] + _OVERTONE_WEIGHT * overtone[2 * rate]
        belief[index] = expected[index] * math.exp(_TEMPER * seen) * _PRIOR[index] ** 0.03
    belief /= belief.sum()

    best = np.argmax(_moving_mean(belief, _NEAR_BPM))
    near = slice(max(0, best - _NEAR_BPM), best + _NEAR_BPM + 1)
    confidence = belief[near].sum()
    return (belief[near] * _RATES_BPM[near]).sum() / confidence, confidence, found
