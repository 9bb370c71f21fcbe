"""Simulated people with planted effects, for the affect and sleep tests."""

import numpy as np

from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.v1 import frames_pb2 as pb


def intervals_ms(rates_bpm, breathing=None, seed=0):
    """Beats that follow one rate a second, and sway with a breathing curve at 25 Hz."""
    random = np.random.default_rng(seed)
    time_s = 0.0
    found = []
    while time_s < len(rates_bpm):
        sway = np.sin(1.5 * time_s) if breathing is None else breathing[int(25 * time_s)]
        found.append(60_000 / rates_bpm[int(time_s)] * (1 + 0.03 * sway + random.normal(0, 0.01)))
        time_s += found[-1] / 1000
    return np.array(found)


def heart(rates_bpm, breathing=None, seed=0):
    return Track(pb.KIND_BEAT_INTERVAL, intervals_ms(rates_bpm, breathing, seed))


def breaths(rates_per_min, seed=0):
    phase = np.cumsum(np.repeat(rates_per_min, 25)) * 2 * np.pi / 60 / 25
    return np.sin(phase) + np.random.default_rng(seed).normal(0, 0.02, len(phase))


def eda(seconds, responses_s=(), level_us=2.0):
    time_s = np.arange(4 * seconds) / 4
    values = level_us - 1e-4 * time_s
    for onset_s in responses_s:
        since_s = np.maximum(time_s - onset_s, 0)
        values += 0.3 * (np.exp(-since_s / 2) - np.exp(-since_s / 0.7))
    return Track(pb.KIND_EDA, values, 4)


def wrist_motion(swings_g):
    """An arm that swings at 2 Hz by so much in each second."""
    swing = np.repeat(swings_g, 50) * np.sin(np.arange(50 * len(swings_g)) * 4 * np.pi / 50)
    noise = np.random.default_rng(0).normal(0, 0.003, (len(swing), 3))
    return Track(pb.KIND_ACCELERATION, noise + np.outer(1 + swing, [0, 0, 1]), 50)


def run(service, *tracks, wearer=None, placement="wrist", **options):
    recording = Recording(list(tracks), placement=placement)
    return analyze_tables(recording, wearer, services=[service], **options)


def between(rows, after_s, through_s):
    return [row for row in rows if after_s < row["time_s"] <= through_s]


def write_labelled(folder, labels, rates_bpm, stretch_s=60, seed=0, first_s=180):
    """Beat intervals with a rate for each stretch, and a label on each stretch's second half."""
    folder.mkdir(parents=True)
    rates = np.concatenate([np.full(first_s, np.mean(rates_bpm)), np.repeat(rates_bpm, stretch_s)])
    np.savetxt(folder / "day.txt", intervals_ms(rates, seed=seed), "%.1f")
    ends_s = first_s + stretch_s * np.arange(1, len(labels) + 1)
    lines = [
        f"{end - stretch_s / 2},{end},{name}" for end, name in zip(ends_s, labels, strict=True)
    ]
    (folder / "day.labels.csv").write_text("\n".join(["start,end,label", *lines]))
