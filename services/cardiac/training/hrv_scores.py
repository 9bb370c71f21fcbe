"""Scores the cleaning of intervals: RMSSD and SDNN against those of beats marked as normal."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray

from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.v1.frames_pb2 import KIND_BEAT_INTERVAL

from ..hrv.window import WINDOW_S

Series = NDArray[np.float64]
_SINUS = list("NLR")
_OTHER_BEATS = list("AaJSVEFejfQ/")
_MIN_NORMAL_SHARE = 0.7
_GUDB_RATE_HZ = 250
_GUDB_END_S = 90
_FINE_HZ = 1000


@dataclass(frozen=True)
class HrvTrial:
    """Every beat from time 0, which are sinus beats, and the ends of the windows to score."""

    beats_s: Series
    sinus: NDArray[np.bool_]
    ends_s: Sequence[int]


def arrhythmia_trials(folder: Path) -> Iterator[HrvTrial]:
    """MIT-BIH's annotated beats, in the windows that are mostly sinus rhythm and hold no other."""
    for path in sorted(folder.glob("*.atr")):
        notes = wfdb.rdann(str(path.with_suffix("")), "atr")
        symbols = np.array(notes.symbol)
        rhythms = np.array(notes.aux_note)
        changes = np.maximum.accumulate(np.where(symbols == "+", np.arange(len(symbols)), 0))
        is_beat = np.isin(symbols, _SINUS + _OTHER_BEATS)
        beats_s = (notes.sample[is_beat] - notes.sample[is_beat][0]) / notes.fs
        sinus = np.isin(symbols, _SINUS)[is_beat]
        atrial = np.char.startswith(rhythms[changes], "(AF")[is_beat]
        ends_s = []
        for end_s in range(WINDOW_S, int(beats_s[-1]), WINDOW_S):
            inside = _inside(beats_s, end_s)
            normal = (sinus[1:] & sinus[:-1])[inside]
            if normal.mean() >= _MIN_NORMAL_SHARE and not atrial[1:][inside].any():
                ends_s.append(end_s)
        if ends_s:
            yield HrvTrial(beats_s, sinus, ends_s)


def healthy_trials(folder: Path) -> Iterator[HrvTrial]:
    """GUDB's checked R peaks, which cleaning should leave alone."""
    for path in sorted(folder.glob("*/*/annotation_cs.tsv")):
        beats_s = np.loadtxt(path) / _GUDB_RATE_HZ
        yield HrvTrial(beats_s - beats_s[0], np.ones(len(beats_s), bool), [_GUDB_END_S])


def our_measures(trial: HrvTrial) -> Series:
    """RMSSD and SDNN in each window, as `buddyline analyze` gives them for the intervals."""
    recording = Recording([Track(KIND_BEAT_INTERVAL, 1000 * np.diff(trial.beats_s))])
    rows = {row["time_s"]: row for row in analyze_tables(recording, services=["cardiac"])["hrv"]}
    return np.array(
        [[rows[end].get(name, np.nan) for name in ("rmssd_ms", "sdnn_ms")] for end in trial.ends_s]
    )


def neurokit_measures(trial: HrvTrial) -> Series:
    """The same after NeuroKit2's correction (Lipponen and Tarvainen, 2019)."""
    import neurokit2

    peaks = np.round(trial.beats_s * _FINE_HZ).astype(int)
    _, fixed = neurokit2.signal_fixpeaks(peaks, _FINE_HZ, method="Kubios")
    return _plain_measures(np.asarray(fixed) / _FINE_HZ, trial.ends_s)


def evaluate(job: Job) -> list[Table]:
    """Compare our cleaning, a peer's and none, with ectopic beats and without."""
    return [
        _table("HRV amid ectopic beats, MIT-BIH", list(arrhythmia_trials(job.data("mitdb")))),
        _table("HRV of healthy people, GUDB", list(healthy_trials(job.data("gudb-rpeaks")))),
    ]


def _inside(beats_s: Series, end_s: int) -> NDArray[np.bool_]:
    return (beats_s[1:] > end_s - WINDOW_S) & (beats_s[1:] <= end_s)


def _plain_measures(
    beats_s: Series, ends_s: Sequence[int], sinus: NDArray[np.bool_] | None = None
) -> Series:
    intervals_ms = 1000 * np.diff(beats_s)
    if sinus is not None:
        intervals_ms[~(sinus[1:] & sinus[:-1])] = np.nan
    windows = (intervals_ms[_inside(beats_s, end_s)] for end_s in ends_s)
    return np.array([[np.nanmean(np.diff(w) ** 2) ** 0.5, np.nanstd(w, ddof=1)] for w in windows])


def _table(title: str, trials: Sequence[HrvTrial]) -> Table:
    methods: dict[str, Callable[[HrvTrial], Series]] = {
        "Buddyline (default)": our_measures,
        "NeuroKit2 (Kubios correction)": neurokit_measures,
        "No cleaning": lambda trial: _plain_measures(trial.beats_s, trial.ends_s),
    }
    truth = np.concatenate([_plain_measures(t.beats_s, t.ends_s, t.sinus) for t in trials])
    rows: list[list[Cell]] = []
    for name, method in methods.items():
        off_ms = np.abs(np.concatenate([method(trial) for trial in trials]) - truth)
        close = np.mean(off_ms[:, 0] <= 0.1 * truth[:, 0])
        coverage = np.isfinite(off_ms[:, 0]).mean()
        rows.append([name, *np.nanmean(off_ms, axis=0), f"{close:.1%}", f"{coverage:.1%}"])
    return Table(
        title,
        ("Method", "RMSSD MAE, ms", "SDNN MAE, ms", "RMSSD within 10%", "Coverage"),
        rows,
        f"{len(truth)} windows of {len(trials)} recordings.",
        decimals=2,
    )
