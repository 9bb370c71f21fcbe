"""Scores the heart rate from PPG against an ECG's, through the path that users run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from buddyline.evaluation import bami, bidmc, wrist_exercise
from buddyline.evaluation.scores import Errors, errors, marked_rate_bpm, rate_per_min
from buddyline.evaluation.splits import set_aside
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.v1.frames_pb2 import KIND_ACCELERATION, KIND_PPG

from ..ppg.pulses import WINDOW_S

Series = NDArray[np.float64]
_NOISE_REPEATS = 4


@dataclass(frozen=True)
class PpgTrial:
    """One recording, and the true rate at each of its seconds, NaN where that is not known."""

    name: str
    ppg: Series
    acc_g: Series | None
    rate_hz: int
    true_bpm: Series
    is_set_aside: bool = False

    @property
    def seconds(self) -> Series:
        return np.arange(1.0, len(self.true_bpm) + 1)


def resting_trials(folder: Path) -> Iterator[PpgTrial]:
    """BIDMC marks no beats, so a second counts where two readings of the ECG agree on it.

    Those are two peers' detectors, or else one of them and the bedside monitor.
    """
    from sleepecg import detect_heartbeats
    from wfdb.processing import xqrs_detect

    for patient in bidmc.load_bidmc(folder):
        first, second = (
            _true_rates(beats / bidmc.RATE_HZ, len(patient.ppg) // bidmc.RATE_HZ)
            for beats in (
                detect_heartbeats(patient.ecg, bidmc.RATE_HZ),
                xqrs_detect(patient.ecg, bidmc.RATE_HZ, verbose=False),
            )
        )
        monitor = bidmc.monitor_heart_rates_bpm(folder, patient.name)[1 : len(first) + 1]
        agreed = np.select(
            [abs(first - second) < 1, abs(first - monitor) < 2, abs(second - monitor) < 2],
            [first, first, second],
            np.nan,
        )
        yield PpgTrial(patient.name, patient.ppg, None, bidmc.RATE_HZ, agreed)


def exercise_trials(folder: Path) -> Iterator[PpgTrial]:
    """A second counts unless the marks in its window miss a beat."""
    takes = wrist_exercise.load_wrist_exercise(folder)
    aside = set_aside(take.person for take in takes)
    rate_hz = wrist_exercise.RATE_HZ
    for take in takes:
        true_bpm = marked_rate_bpm(take.beats_s, len(take.ppg) // rate_hz)
        yield PpgTrial(take.name, take.ppg, take.acc_g, rate_hz, true_bpm, take.person in aside)


def treadmill_trials(folder: Path) -> Iterator[PpgTrial]:
    """The first of each person's three sensors."""
    runs = list(bami.load_bami(folder))
    aside = set_aside(run.person for run in runs)
    for run in runs:
        is_aside = run.person in aside
        yield PpgTrial(run.person, run.ppg[0], run.acc_g, bami.RATE_HZ, run.true_bpm, is_aside)


def our_rates(trial: PpgTrial, *, with_acceleration: bool = True) -> Series:
    """The `heart_rate_bpm` column of `buddyline analyze`."""
    tracks = [Track(KIND_PPG, trial.ppg, trial.rate_hz)]
    if with_acceleration and trial.acc_g is not None:
        tracks.append(Track(KIND_ACCELERATION, trial.acc_g, trial.rate_hz))
    rows = analyze_tables(Recording(tracks, placement="wrist"), services=["cardiac"])["cardiac"]
    return np.array([row.get("heart_rate_bpm", np.nan) for row in rows[: len(trial.seconds)]])


def neurokit_rates(trial: PpgTrial) -> Series:
    """Elgendi's detector as published, over the whole recording at once."""
    import neurokit2

    clean = neurokit2.ppg_clean(trial.ppg, trial.rate_hz)
    peaks = neurokit2.ppg_findpeaks(clean, trial.rate_hz)["PPG_Peaks"]
    return rate_per_min(np.asarray(peaks) / trial.rate_hz, trial.seconds)


def evaluate(job: Job) -> list[Table]:
    """Compare the default with Elgendi's detector alone, at rest and in exercise."""
    ours = "Buddyline (default)"
    peer = "NeuroKit2 (Elgendi)"
    resting = list(resting_trials(job.data("bidmc")))
    moving = list(exercise_trials(job.data("wrist-exercise")))
    treadmill = list(treadmill_trials(job.data("bami")))
    methods: dict[str, Callable[[PpgTrial], Series]] = {ours: our_rates, peer: neurokit_rates}
    tables = [_table("PPG at rest, BIDMC", resting, methods)]
    methods["Without the accelerometer"] = lambda t: our_rates(t, with_acceleration=False)
    for name, trials in (("BAMI", treadmill), ("Wrist PPG During Exercise", moving)):
        for people, is_aside in (("set aside", True), ("in view", False)):
            chosen = [trial for trial in trials if trial.is_set_aside == is_aside]
            tables.append(_table(f"{name}, people {people}", chosen, methods))
    return [*tables, _false_rates(moving, job.seed)]


def _false_rates(trials: Sequence[PpgTrial], seed: int) -> Table:
    """Keep each arm's real movement, and put noise and a share of that movement in for the PPG."""
    rng = np.random.default_rng(seed)
    rates = []
    for trial in [*trials] * _NOISE_REPEATS:
        assert trial.acc_g is not None
        hiss, drift = rng.normal(size=(2, len(trial.ppg)))
        moved = trial.acc_g @ rng.normal(size=3)
        ppg = hiss + 0.03 * np.cumsum(drift) + moved / moved.std()
        rates.append(our_rates(replace(trial, ppg=ppg)))
    given = np.isfinite(np.concatenate(rates))
    return Table(
        "A moving sensor without a pulse (imitated)",
        ("Seconds", "Given a rate"),
        [(len(given), f"{given.mean():.1%}")],
    )


def _true_rates(beats_s: Series, duration_s: int) -> Series:
    rates = rate_per_min(beats_s, np.arange(1.0, duration_s + 1))
    rates[: WINDOW_S - 1] = np.nan
    return rates


def _table(
    title: str, trials: Sequence[PpgTrial], methods: dict[str, Callable[[PpgTrial], Series]]
) -> Table:
    truth = np.concatenate([trial.true_bpm for trial in trials])
    rates = {name: [method(trial) for trial in trials] for name, method in methods.items()}
    answered = np.isfinite(np.concatenate(next(iter(rates.values()))))
    rows: list[list[Cell]] = []
    for name, found in rates.items():
        whole = errors(np.concatenate(found), truth)
        shared = errors(np.concatenate(found)[answered], truth[answered])
        each: list[Errors] = [errors(f, t.true_bpm) for f, t in zip(found, trials, strict=True)]
        worst = max((score.mae for score in each if score.coverage), default=None)
        rows.append([name, whole.mae, f"{whole.coverage:.1%}", shared.mae, worst])
    return Table(
        title,
        ("Method", "MAE, bpm", "Coverage", "MAE where the default answers", "Worst recording"),
        rows,
        f"{len(trials)} recordings; {np.isfinite(truth).mean():.0%} of seconds have a reference.",
        decimals=2,
    )
