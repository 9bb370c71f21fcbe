"""ECG with known beats for the cardiac tests, and a way to run it through the service."""

import numpy as np

from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.v1.frames_pb2 import KIND_ECG

RATE_HZ = 360
_WAVES = (
    (-0.18, 0.025, 0.12),
    (-0.03, 0.01, -0.1),
    (0, 0.011, 1.1),
    (0.03, 0.01, -0.25),
    (0.27, 0.05, 0.3),
)


def beat_times(seconds, rate_bpm=75, sway_s=0.0):
    steady_s = np.arange(0.5, seconds - 0.2, 60 / rate_bpm)
    return steady_s + sway_s * np.sin(1.5 * steady_s)


def drawn_ecg(beats_s, seconds, rate_hz=RATE_HZ, waves=_WAVES):
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    ecg = np.random.default_rng(0).normal(0, 0.005, len(time_s))
    for offset_s, width_s, height_mv in waves:
        for beat_s in beats_s:
            near = slice(*np.searchsorted(time_s, [beat_s - 0.5, beat_s + 0.6]))
            ecg[near] += height_mv * np.exp(
                -0.5 * ((time_s[near] - beat_s - offset_s) / width_s) ** 2
            )
    return ecg


def repeated_beat(ecg, beat_s, rate_bpm, seconds):
    """One real beat laid out again and again, on the baseline of its recording."""
    at = round(beat_s * RATE_HZ)
    period = round(60 / rate_bpm * RATE_HZ)
    before = min(80, period // 3)
    after = min(160, period - period // 3)
    wave = ecg[at - before : at + after]
    wave = wave - np.linspace(wave[0], wave[-1], len(wave))
    cycle = np.pad(wave, (0, period - len(wave)))
    return np.resize(cycle, seconds * RATE_HZ) + np.median(ecg[-RATE_HZ * 2 :])


def fibrillation(seconds, height_mv=0.5, seed=0):
    rng = np.random.default_rng(seed)
    time_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    knots_s = np.arange(0, seconds + 1, 0.5)
    pace_hz = np.interp(time_s, knots_s, rng.uniform(4, 6, len(knots_s)))
    height = np.interp(time_s, knots_s, rng.uniform(0.5, 1, len(knots_s)))
    return height_mv * height * np.sin(2 * np.pi * np.cumsum(pace_hz) / RATE_HZ)


def analyze(*tracks, rate_hz=RATE_HZ, **options):
    """The cardiac tables of some tracks. A bare array is an ECG."""
    tracks = [t if isinstance(t, Track) else Track(KIND_ECG, t, rate_hz) for t in tracks]
    return analyze_tables(Recording(tracks), services=["cardiac"], **options)


def column(rows, name):
    return np.array([row.get(name, np.nan) for row in rows], float)
