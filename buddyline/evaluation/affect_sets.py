"""The public recordings of stress, workload and mood, as labelled recordings.

The credits and terms of each set are in docs/affect.md.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from buddyline.evaluation.labelled import Labelled, Span
from buddyline.readers.recording import Recording, Track
from buddyline.v1 import frames_pb2 as pb

_COGWEAR_FILES = {
    "bvp": (pb.KIND_PPG, 64),
    "eda": (pb.KIND_EDA, 4),
    "temp": (pb.KIND_SKIN_TEMPERATURE, 4),
}
_COGWEAR_DUPLICATE = "20"
"""This person's rest and load files are the same."""
_MENTAL_TASKS = frozenset({"stroop", "tmct", "subtract"})
_SWELL_RATINGS = {"pleasure": "Valence_rc", "arousal": "Arousal_rc", "dominance": "Dominance"}


def load_stress_set(folder: Path) -> Iterator[Labelled]:
    """`stress-predict` or `hongn-stress`: rest and stress, and load for the mental tasks."""
    from buddyline.readers import read_recording

    for person, rows in pd.read_csv(folder / "segments.csv").groupby("subject"):
        spans = []
        for row in rows.itertuples():
            name = row.label.lower()
            label = "rest" if "rest" in name or name == "baseline" else "stress"
            spans.append(Span(row.start_s, row.end_s, label))
            if name in _MENTAL_TASKS:
                spans.append(Span(row.start_s, row.end_s, "load"))
        yield Labelled(f"{folder.name}/{person}", read_recording(folder / person), spans)


def load_cogwear(folder: Path) -> Iterator[Labelled]:
    """Each rest and each Stroop test as a recording of its own, so that their order is hidden."""
    for task in sorted(path.parent for path in folder.rglob("empatica_eda.csv")):
        parts = task.relative_to(folder).parts
        if parts[1] == _COGWEAR_DUPLICATE:
            continue
        files = {name: pd.read_csv(task / f"empatica_{name}.csv") for name in _COGWEAR_FILES}
        start_s = min(table["time"].iloc[0] for table in files.values())
        tracks = [
            Track(kind, files[name].iloc[:, 0].to_numpy(), hz, files[name]["time"][0] - start_s)
            for name, (kind, hz) in _COGWEAR_FILES.items()
        ]
        recording = Recording(tracks, "-".join(parts), round(start_s * 1e6), "wrist")
        label = "rest" if task.name == "baseline" else "load"
        yield Labelled(f"cogwear/{parts[1]}", recording, [Span(0, recording.duration_s, label)])


def load_swell(folder: Path) -> Iterator[Labelled]:
    """Office work, with each block's self-ratings: 1 to 4 is low, 5 neutral and 6 to 9 high.

    The set holds intervals resampled to 4 Hz, so the beats are rebuilt from that curve.
    """
    ratings = pd.read_csv(folder / "minutes.csv").groupby(["PP", "Blok"]).first()
    for person, rows in pd.read_csv(folder / "segments.csv").groupby("subject"):
        times_s, curve_ms = np.loadtxt(folder / "rri" / f"{person}.txt").T
        beats = np.concatenate([[0], np.cumsum(1000 * np.diff(times_s) / curve_ms[1:])])
        beats_s = np.interp(np.arange(int(beats[-1])), beats, times_s)
        spans = []
        for row in rows[rows["label"] != "R"].itertuples():
            for scale, column in _SWELL_RATINGS.items():
                rating = ratings.loc[(f"PP{person[1:]}", row.block), column]
                if not np.isnan(rating):
                    level = "low" if rating < 5 else "high" if rating > 5 else "neutral"
                    spans.append(Span(row.start_s, row.end_s, f"{scale}_{level}"))
                    if scale == "pleasure" and level != "neutral":
                        mood = "pleasant" if level == "high" else "unpleasant"
                        spans.append(Span(row.start_s, row.end_s, mood))
        track = Track(pb.KIND_BEAT_INTERVAL, 1000 * np.diff(beats_s), start_s=beats_s[0])
        yield Labelled(f"swell/{person}", Recording([track], person), spans)
