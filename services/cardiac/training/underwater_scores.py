"""Scores the heart rate under imitated water, in the thesis's unit of beats per 10 s."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from buddyline.evaluation.scores import Errors, errors
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job

from ..features import ECG_HZ
from .artefacts import under_water
from .people import HELD_OUT, mitdb_person
from .rhythms import r_height
from .trials import PEERS, Detections, EcgTrial, Series, run_buddyline, run_peer

TESTS = ("harsh", "overloads", "strokes")
# Record 207 has its flutter before and after.
_FROM_S = 300
_TO_S = 1500
_OTHERS_TO_S = 500
_COUNTERS = {
    "Thesis: peaks": "peaks",
    "Thesis: CWT": "cwt",
    "Thesis: Kalman": "kalman",
    "Thesis: Pan-Tompkins": "pan_tompkins",
    "Thesis: CNN": "cnn",
    "Thesis: RNN": "rnn",
    "Thesis: CNN-RNN ensemble": "cnn_rnn",
    "Thesis: CNN-RNN without artefact replication": "cnn_rnn_dry",
}


def underwater_trials(
    mitdb: Path, test: str, seed: int, names: Sequence[str] = HELD_OUT, to_s: int = _TO_S
) -> list[EcgTrial]:
    """A stretch of each person's first lead, with one test's artefacts."""
    rng = np.random.default_rng([seed, TESTS.index(test)])
    trials = []
    for name in names:
        person = mitdb_person(mitdb / name)
        ecg = person.leads[0, _FROM_S * ECG_HZ : to_s * ECG_HZ]
        beats = person.beats - _FROM_S * ECG_HZ
        beats = beats[(beats >= 0) & (beats < len(ecg))]
        wet = under_water(rng, ecg / r_height(ecg, beats), test)
        trials.append(EcgTrial(wet, ECG_HZ, beats / ECG_HZ, np.empty((0, 2))))
    return trials


def _counts(beats_s: Series) -> Series:
    return np.histogram(beats_s, np.arange(0, _TO_S - _FROM_S + 1, 10))[0].astype(float)


def _rates(outcomes: Sequence[Detections]) -> Series:
    return np.concatenate([outcome.column("heart_rate_bpm")[9::10] / 6 for outcome in outcomes])


def score_rates(trials: Sequence[EcgTrial], outcomes: Sequence[Detections]) -> Errors:
    """Compare with a sixth of the true rate, at the end of each 10 s."""
    return errors(_rates(outcomes), np.concatenate([t.true_rates()[9::10] / 6 for t in trials]))


def score_others(job: Job, test: str) -> Errors:
    """Score the people whom the network learnt from, for their wider range of rhythms."""
    mitdb = job.data("mitdb")
    names = sorted(path.stem for path in mitdb.glob("*.hea") if path.stem not in HELD_OUT)
    trials = underwater_trials(mitdb, test, job.seed, names, _OTHERS_TO_S)
    return score_rates(trials, [run_buddyline(trial, job, beats="held_out") for trial in trials])


def evaluate(job: Job) -> Table:
    """Compare the default, the thesis's counters and the peers on the same disturbed ECG."""
    scores: dict[str, list[Errors]] = {}
    for test in TESTS:
        trials = underwater_trials(job.data("mitdb"), test, job.seed)
        counts = np.concatenate([_counts(trial.beats_s) for trial in trials])
        ours = [run_buddyline(trial, job, beats="held_out") for trial in trials]
        found = {
            "Beat network": score_rates(trials, ours),
            "Beat network, on the records that it learnt from": score_others(job, test),
            "Beat network, its beats counted": errors(
                np.concatenate([_counts(o.beats_s) for o in ours]), counts
            ),
            "Classical fallback": score_rates(
                trials, [run_buddyline(t, job, beats="classical") for t in trials]
            ),
        }
        for name, method in _COUNTERS.items():
            found[name] = errors(
                _rates([run_buddyline(t, job, heart_rate=method) for t in trials]), counts
            )
        found["Always 13 beats"] = errors(np.full(len(counts), 13.0), counts)
        for name in PEERS:
            found[name] = score_rates(trials, [run_peer(trial, name) for trial in trials])
        for name, score in found.items():
            scores.setdefault(name, []).append(score)
    rows: list[list[Cell]] = [
        [name, *(f"{score.rmse:.2f} on {score.coverage:.1%}" for score in row)]
        for name, row in scores.items()
    ]
    return Table(
        "Under imitated water: RMSE in beats per 10 s, on a share of the windows",
        ("Method", "Harsh", "With smooth overloads", "With stroke spikes"),
        rows,
        "Counters are compared with the true count, and rates with a sixth of the true rate.",
    )
