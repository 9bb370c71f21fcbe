"""Imitations of what water does to an ECG, after chapter 5 of Beckingham's thesis.

Signals are at 200 Hz and scaled so that the R wave is about 1.
"""

import numpy as np
from numpy.typing import NDArray

from ..features import ECG_HZ

Signal = NDArray[np.float64]


def drift(rng: np.random.Generator, samples: int, every_s: float) -> Signal:
    """A line through random values between 0 and 1, one every `every_s`."""
    knots = rng.random(int(samples / ECG_HZ / every_s) + 3)
    at = np.arange(samples) / (ECG_HZ * every_s) + rng.random()
    return np.interp(at, np.arange(len(knots)), knots)


def _stretches(
    rng: np.random.Generator, samples: int, every_s: float, shortest_s: float, longest_s: float
) -> list[slice]:
    starts = rng.integers(0, samples, rng.poisson(samples / ECG_HZ / every_s))
    widths = rng.uniform(shortest_s, longest_s, len(starts)) * ECG_HZ
    return [slice(at, min(samples, at + int(n))) for at, n in zip(starts, widths, strict=True)]


def wander(rng: np.random.Generator, ecg: Signal, height: float = 0.5) -> Signal:
    """Let the gain drift between 25% and 100%, and add three sines of 0.2 to 2 Hz."""
    time_s = np.arange(len(ecg), dtype=np.float32) / ECG_HZ
    ecg = ecg * (0.25 + 0.75 * drift(rng, len(ecg), rng.uniform(1, 5)))
    for _ in range(3):
        phase = 2 * np.pi * (rng.uniform(0.2, 2) * time_s + rng.random())
        ecg += rng.uniform(0.2, 1) * height * np.sin(phase)
    return ecg


def saturate(rng: np.random.Generator, ecg: Signal, rail: float, often: float = 1.0) -> Signal:
    """Pin the signal to a rail for 20-120 ms every three seconds and for 0.3-1 s every ten."""
    ecg = np.clip(ecg, -rail, rail)
    short = _stretches(rng, len(ecg), 3 / often, 0.02, 0.12)
    for stretch in short + _stretches(rng, len(ecg), 10 / often, 0.3, 1.0):
        ecg[stretch] = rail if rng.random() < 0.5 else -rail
    return ecg


def overload(rng: np.random.Generator, ecg: Signal, rail: float) -> Signal:
    """Drive the amplifier smoothly into its limit and back, about every five seconds."""
    ecg = ecg.copy()
    for stretch in _stretches(rng, len(ecg), 5, 0.3, 2.0):
        push = rng.choice((-1, 1)) * rng.uniform(1, 4) * rail
        ecg[stretch] += push * np.hanning(stretch.stop - stretch.start)
    return rail * np.tanh(ecg / rail)


def strokes(rng: np.random.Generator, ecg: Signal) -> Signal:
    """Add a spike as tall and as narrow as a QRS complex at each arm stroke."""
    ecg = ecg.copy()
    period_s = rng.uniform(0.8, 2.2)
    width_s = rng.uniform(0.012, 0.035)
    height = rng.choice((-1, 1)) * rng.uniform(0.4, 1.3)
    skew = rng.uniform(-1, 1)
    at = int(rng.uniform(0, period_s) * ECG_HZ)
    while at + 60 < len(ecg):
        x = np.arange(-30, 30) / (ECG_HZ * width_s * rng.uniform(0.8, 1.25))
        ecg[at : at + 60] += height * rng.uniform(0.7, 1.3) * (1 + skew * x) * np.exp(-x * x / 2)
        at += int(period_s * rng.uniform(0.9, 1.1) * ECG_HZ)
    return ecg


def reverse(rng: np.random.Generator, ecg: Signal) -> Signal:
    """Turn stretches of the signal upside down, as water between the electrodes can."""
    ecg = ecg.copy()
    for stretch in _stretches(rng, len(ecg), 10, 0.5, 4.0):
        ecg[stretch] *= -1
    return ecg


def under_water(rng: np.random.Generator, ecg: Signal, test: str) -> Signal:
    """Apply one of the scored tests: `harsh`, or that with `overloads` or `strokes` on top."""
    ecg = wander(rng, ecg)
    if test == "strokes":
        ecg = strokes(rng, ecg)
    if test == "overloads":
        ecg = overload(rng, ecg, 2.5)
    return saturate(rng, ecg, 2.5)
