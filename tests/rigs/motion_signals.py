"""Made-up movement, in g with z up, and a way to run it through the motion stage."""

import numpy as np

from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.stage.wearer import describe_wearer
from buddyline.v1.frames_pb2 import KIND_ACCELERATION

HZ = 50


def times(seconds):
    return np.arange(round(seconds * HZ)) / HZ


def tilted(angles_deg, sizes_g=1.0):
    angles = np.radians(angles_deg)
    noise = np.random.default_rng(len(angles)).normal(0, 0.003, (len(angles), 3))
    up = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    return up * np.reshape(sizes_g, (-1, 1)) + noise


def still(seconds, tilt_deg=0.0):
    return tilted(0 * times(seconds) + tilt_deg)


def steps(seconds, per_min=110, bounce_g=0.25):
    phase = 2 * np.pi * per_min / 60 * times(seconds)
    return tilted(5 * np.sin(phase + 1), 1 + bounce_g * (np.sin(phase) + 0.3 * np.sin(2 * phase)))


def fall():
    return np.vstack([tilted(times(0.5) * 160, 0.4), tilted(0 * times(0.1) + 85, 4.0)])


def acceleration(samples, site="", rate_hz=HZ):
    return Track(KIND_ACCELERATION, samples, rate_hz, site=site)


def motion_tables(signal, profile="worker", placement="chest", **options):
    tracks = signal if isinstance(signal, list) else [acceleration(signal)]
    wearer = describe_wearer(profile, placement)
    return analyze_tables(Recording(tracks), wearer, services=["motion"], **options)


def no_answer(requests):
    return [None] * len(requests)


def values(rows, column, first_s=0, last_s=np.inf):
    return [row.get(column) for row in rows if first_s <= row["time_s"] <= last_s]
