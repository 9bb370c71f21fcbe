"""Scores each method on the UCR archive, read as an `aux` channel through `analyze`'s path."""

from collections.abc import Callable
from functools import partial

import numpy as np

from buddyline.evaluation.table import Table
from buddyline.evaluation.task import Job
from buddyline.evaluation.ucr_anomaly import Series, load_ucr_anomaly
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.v1.frames_pb2 import KIND_AUX

RATE_HZ = 100
_TOLERANCE_S = 2
_PEER_WINDOW = 100


def evaluate(job: Job) -> Table:
    """Count the series whose top score after the clean part is within 2 s of the label."""
    archive = load_ucr_anomaly(job.data("ucr-anomaly"))
    methods: dict[str, Callable[[Series], float]] = {
        "Default: several aspects": partial(top_candidate_s, method="aspects"),
        "HOT SAX alone": partial(top_candidate_s, method="hot_sax"),
        "Sequitur rule density alone": partial(top_candidate_s, method="sequitur"),
        f"STUMPY, window {_PEER_WINDOW}": _stumpy_s,
    }
    rows = []
    for name, locate in methods.items():
        hits = [is_hit(series, locate(series)) for series in archive]
        rows.append([name, *(f"{sum(half)} of {len(half)}" for half in (hits[1::2], hits[::2]))])
    return Table(
        "Anomalies found",
        ["Method", "Check half", "Tuning half"],
        rows,
        note="The first, third, fifth... series are the tuning half.",
    )


def top_candidate_s(series: Series, method: str) -> float:
    """The time of the top score after the clean part, or NaN if there is no candidate."""
    rows = analyze_tables(
        Recording([Track(KIND_AUX, series.values, RATE_HZ)]),
        services=["anomaly"],
        without=["cardiac", "motion"],
        methods={"anomaly": method},
    )["anomalies"]
    later = [
        (row["score"], row["time_s"]) for row in rows if row["time_s"] > series.clean / RATE_HZ
    ]
    return float(max(later)[1]) if later else np.nan


def is_hit(series: Series, time_s: float) -> bool:
    """Whether a time is near enough to the labelled anomaly."""
    return series.begin / RATE_HZ - _TOLERANCE_S <= time_s <= series.end / RATE_HZ + _TOLERANCE_S


def _stumpy_s(series: Series) -> float:
    """The window after the clean part that is farthest from all of the clean part."""
    import stumpy

    clean = series.values[: series.clean]
    rest = series.values[series.clean :]
    profile = stumpy.stump(rest, _PEER_WINDOW, clean, ignore_trivial=False).P_
    return float(series.clean + profile.argmax() + _PEER_WINDOW / 2) / RATE_HZ
