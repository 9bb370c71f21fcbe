"""Makes up a study to try `study.py` on: people rest, and then do hard arithmetic."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

RATE_HZ = 200


def simulate(seed: int, rest_s: int, task_s: int) -> pd.DataFrame:
    """One person's ECG, breathing and skin conductance."""
    random = np.random.default_rng(seed)
    time_s = np.arange((rest_s + task_s) * RATE_HZ) / RATE_HZ
    effort = np.clip((time_s - rest_s) / 10, 0, 1) * random.uniform(0.7, 1.3)
    breath = np.sin(2 * np.pi * np.cumsum(random.uniform(11, 15) + 4 * effort) / 60 / RATE_HZ)
    rate_bpm = random.uniform(60, 75) + 12 * effort + (4 - 2 * effort) * breath
    beats = np.cumsum(rate_bpm) / 60 / RATE_HZ
    since_beat_s = (beats % 1 - 0.5) * 60 / rate_bpm
    waves = ((-0.16, 0.025, 0.1), (0, 0.012, 1.0), (0.03, 0.012, -0.2), (0.24, 0.05, 0.25))
    ecg_mv = sum(mv * np.exp(-(((since_beat_s - at) / width) ** 2) / 2) for at, width, mv in waves)
    eda_us = random.uniform(2, 6) + 0.5 * effort - time_s / 2000
    for onset_s in [*range(15, rest_s - 5, 30), *range(rest_s + 15, rest_s + task_s - 5, 12)]:
        since_s = np.maximum(time_s - onset_s - random.uniform(-3, 3), 0)
        eda_us += random.uniform(0.2, 0.8) * (np.exp(-since_s / 2) - np.exp(-since_s / 0.75))
    ecg_mv += random.normal(0, 0.01, len(time_s))
    return pd.DataFrame({"time_s": time_s, "ecg_mv": ecg_mv, "resp": breath, "eda_us": eda_us})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--people", type=int, default=6)
    parser.add_argument("--seconds", type=int, default=180, help="of each task")
    given = parser.parse_args()

    (given.folder / "recordings").mkdir(parents=True)
    lines = ["subject,start,end,label"]
    for number in range(1, given.people + 1):
        name = f"p{number:02}"
        rest_s = given.seconds + 5 * number
        signals = simulate(number, rest_s, given.seconds)
        signals.round(4).to_csv(given.folder / "recordings" / f"{name}.csv", index=False)
        lines += [f"{name},0,{rest_s},rest", f"{name},{rest_s},{rest_s + given.seconds},arithmetic"]
    (given.folder / "segments.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
