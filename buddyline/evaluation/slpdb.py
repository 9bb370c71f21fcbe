"""The MIT-BIH Polysomnographic Database as beat intervals and sleep stages.

Ichimaru and Moody, Psychiatry Clin. Neurosci. 53:175, 1999, from PhysioNet. ODC-By 1.0.
"""

from pathlib import Path

import numpy as np

from buddyline.evaluation.labelled import Labelled, Span
from buddyline.readers.recording import Recording, Track
from buddyline.v1.frames_pb2 import KIND_BEAT_INTERVAL

_STAGES = {"W": "awake", "1": "light", "2": "light", "3": "deep", "4": "deep", "R": "rem"}
_EPOCH_S = 30
_SAMPLES_PER_S = 250


def load_slpdb(folder: Path) -> list[Labelled]:
    """Give each record with its stages. Epochs scored as movement have no label."""
    return [_load_record(path) for path in sorted(folder.glob("*.rr"))]


def _load_record(path: Path) -> Labelled:
    first_beat_s, *intervals_s = (float(line.split()[2]) for line in path.read_text().splitlines())
    track = Track(KIND_BEAT_INTERVAL, 1000 * np.array(intervals_s), start_s=first_beat_s)
    spans = []
    for line in path.with_suffix(".an").read_text().splitlines()[1:]:
        fields = line.split()
        if fields[6] in _STAGES:
            start_s = round(int(fields[1]) / _SAMPLES_PER_S)
            spans.append(Span(start_s, start_s + _EPOCH_S, _STAGES[fields[6]]))
    return Labelled(path.stem[:5], Recording([track], path.stem), spans)
