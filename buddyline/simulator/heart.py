"""A heart that follows effort and breathing, and its ECG as a sum of Gaussian waves."""

from math import exp, pi, sqrt

import numpy as np
from numpy.typing import NDArray

from buddyline.dsp.jit import jit
from buddyline.simulator.lungs import Lungs
from buddyline.simulator.situation import Situation

ECG_RATE_HZ = 200
RAIL_MV = 5.0

_Floats = NDArray[np.float64]
_LEAD_S = 0.3  # A beat is drawn from this long before its R peak, to hold the P wave.
_TIMES_S = np.arange(ECG_RATE_HZ) / ECG_RATE_HZ
# P, Q, R, S, and two waves for a T that rises more slowly than it falls, at 60 bpm.
_HEIGHTS_MV = np.array([0.12, -0.10, 1.10, -0.25, 0.13, 0.20])
_CENTRES_S = np.array([-0.17, -0.026, 0.0, 0.027, 0.22, 0.28])
_WIDTHS_S = np.array([0.024, 0.008, 0.0105, 0.010, 0.055, 0.036])
_FOLLOWS_RATE = np.array([1.0, 0.0, 0.0, 0.0, 1.0, 1.0])
_WITHOUT_P = np.array([0.0, 1.0, 1.0, 1.0, 1.0, 1.0])
# A beat that starts in a ventricle is wide, has no P wave, and its T wave points the other way.
_WIDE_HEIGHTS_MV = np.array([0.0, 0.15, -1.3, -0.3, 0.15, 0.2])
_WIDE_WIDTHS_S = np.array([0.024, 0.008, 0.021, 0.03, 0.055, 0.04])
_SPIKE_MV = 2.0
_SPIKE_LEADS_S = 0.07
_OWN_RATES_BPM = {"ventricular_tachycardia": 130.0, "paced": 70.0, "paced_asystole": 70.0}
_ECTOPIC_EVERY = 4
_ECTOPIC_EARLY = 0.35
PULSELESS = ("asystole", "fibrillation", "paced_asystole")


class Heart:
    """Beats quicken with effort, stress and each inhalation, and wander slowly."""

    def __init__(self, random: np.random.Generator, age_years: float) -> None:
        self._random = random
        self._resting_bpm = random.uniform(58, 76)
        self._highest_bpm = 208 - 0.7 * age_years
        self._heights_mv = _HEIGHTS_MV * random.uniform(0.75, 1.25, 6) * random.uniform(0.8, 1.3)
        self._widths_s = _WIDTHS_S * random.uniform(0.9, 1.2)
        self._drawn_mv = np.zeros(2 * ECG_RATE_HZ)
        self._next_beat_s = random.uniform(0.4, 1.0)
        self._coming_s: list[float] = []
        self._wander = self._wave_turns = 0.0
        self._count = 0
        self.rate_bpm = self._resting_bpm

    def beat(self, second: int, situation: Situation, effort: float, lungs: Lungs) -> list[float]:
        """Advance by one second, and return the times of the R peaks in it."""
        reserve_bpm = self._highest_bpm - self._resting_bpm
        own_bpm = self._resting_bpm + effort * reserve_bpm + 25 * situation.stress
        self.rate_bpm = situation.heart_rate_bpm or _OWN_RATES_BPM.get(situation.rhythm, own_bpm)
        variability = (1 - 0.7 * situation.stress) * min(1.0, (70 / self.rate_bpm) ** 2)
        while self._next_beat_s < second + 1 + _LEAD_S:
            offset_s = self._next_beat_s - second
            filling = lungs.filling_at(offset_s)
            self._wander = 0.85 * self._wander + 0.012 * self._random.standard_normal()
            interval_s = 60 / self.rate_bpm * (1 + variability * (self._wander - 0.035 * filling))
            if situation.rhythm not in PULSELESS:
                self._coming_s.append(self._next_beat_s)
            self._next_beat_s += self._add_beat(situation, offset_s, interval_s, 1 + 0.06 * filling)
        beats_s = [time_s for time_s in self._coming_s if time_s < second + 1]
        del self._coming_s[: len(beats_s)]
        return beats_s

    def _add_beat(
        self, situation: Situation, offset_s: float, interval_s: float, gain: float
    ) -> float:
        """Draw the rhythm's next beat, given the sinus node's interval. Returns the next one."""
        rhythm = situation.rhythm
        heights_mv = self._heights_mv
        widths_s = self._widths_s
        self._count = turn = (self._count + 1) % _ECTOPIC_EVERY
        next_s = 60 / self.rate_bpm if rhythm in _OWN_RATES_BPM else interval_s
        if rhythm == "atrial_fibrillation":
            heights_mv = heights_mv * _WITHOUT_P
            next_s = max(0.3, interval_s * self._random.lognormal(-0.025, 0.22))
        elif rhythm == "ectopic_beats" and turn < 2:
            next_s *= 1 + (_ECTOPIC_EARLY if turn else -_ECTOPIC_EARLY)
        if rhythm in _OWN_RATES_BPM or (rhythm == "ectopic_beats" and turn == 1):
            heights_mv = _WIDE_HEIGHTS_MV
            widths_s = _WIDE_WIDTHS_S
        if rhythm.startswith("paced"):
            self._drawn_mv[max(0, round((offset_s - _SPIKE_LEADS_S) * ECG_RATE_HZ))] += _SPIKE_MV
        if rhythm not in PULSELESS:
            _draw(self._drawn_mv, heights_mv, widths_s, offset_s, interval_s, gain)
        return next_s

    def ecg_mv(self, situation: Situation, effort: float, chest: _Floats) -> _Floats:
        """The ECG of the second that `beat` has just made. `chest` makes its baseline sway."""
        ecg = self._random.normal(0.0, 0.008 + 0.02 * effort, ECG_RATE_HZ)
        _take_second(self._drawn_mv, chest, ecg)
        if situation.rhythm == "fibrillation":
            rate_hz = self._random.uniform(4.0, 6.5)
            turns = self._wave_turns + rate_hz * _TIMES_S
            self._wave_turns += rate_hz
            ecg += (0.5 + 0.2 * np.sin(0.9 * turns)) * np.sin(2 * pi * turns)
        if situation.electrodes == "off":
            ecg[:] = RAIL_MV
        elif situation.electrodes == "noisy":
            ecg += self._random.normal(0.0, 1.5, ECG_RATE_HZ)
        return ecg


@jit("void(f8[::1], f8[::1], f8[::1], f8, f8, f8)")
def _draw(
    drawn_mv: _Floats,
    heights_mv: _Floats,
    widths_s: _Floats,
    offset_s: float,
    interval_s: float,
    gain: float,
) -> None:
    """Add a beat whose R peak lies at `offset_s`."""
    pace = np.rint(20 * sqrt(min(interval_s, 1.3))) / 20  # P and T close in as the rate rises.
    first = max(0, int((offset_s - _LEAD_S) * ECG_RATE_HZ))
    for wave in range(len(heights_mv)):
        stretch = 1 + _FOLLOWS_RATE[wave] * (pace - 1)
        centre_s = offset_s + _CENTRES_S[wave] * stretch
        width_s = widths_s[wave] * stretch
        for at in range(first, first + ECG_RATE_HZ):
            widths = (at / ECG_RATE_HZ - centre_s) / width_s
            if abs(widths) < 8:
                drawn_mv[at] += gain * heights_mv[wave] * exp(-0.5 * widths * widths)


@jit("void(f8[::1], f8[::1], f8[::1])")
def _take_second(drawn_mv: _Floats, chest: _Floats, ecg_mv: _Floats) -> None:
    """Move the first second of the drawn beats onto `ecg_mv`, and add the chest's sway."""
    for at in range(ECG_RATE_HZ):
        ecg_mv[at] += drawn_mv[at] + 0.03 * chest[at * len(chest) // ECG_RATE_HZ]
        drawn_mv[at] = drawn_mv[at + ECG_RATE_HZ]
        drawn_mv[at + ECG_RATE_HZ] = 0.0
