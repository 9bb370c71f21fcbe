"""Scores beats, rates and rhythm findings on MIT-BIH and the noise stress test."""

from collections.abc import Sequence

import numpy as np

from buddyline.evaluation.scores import errors, pooled
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job

from .people import HELD_OUT
from .trials import PEERS, Detections, EcgTrial, load_trial, run_buddyline, run_peer

NOISE_RECORDS = ("118e24", "118e18", "118e12", "118e06", "118e00", "118e_6")
_OURS = {"Beat network": "held_out", "Classical fallback": "classical"}
_LASTING_S = 4

Pairs = Sequence[tuple[EcgTrial, Detections]]


def f1(pairs: Pairs) -> float:
    """F1 over all beats of all trials."""
    return pooled(trial.match(outcome.beats_s) for trial, outcome in pairs).f1


def rate_error(pairs: Pairs) -> tuple[float, float]:
    """The heart rate's mean absolute error, and the share of seconds that had a rate."""
    found = np.concatenate([outcome.column("heart_rate_bpm") for _, outcome in pairs])
    score = errors(found, np.concatenate([trial.true_rates() for trial, _ in pairs]))
    return score.mae, score.coverage


def findings(pairs: Pairs) -> list[Cell]:
    """Hours; lasting flutter episodes flagged; other flags; silences that hold a true beat."""
    episodes = flagged = other = silences = 0
    for trial, outcome in pairs:
        seconds = trial.seconds
        chaotic_s = outcome.column("chaotic_s")
        for start_s, end_s in trial.flutter_s[np.diff(trial.flutter_s)[:, 0] > _LASTING_S + 1]:
            episodes += 1
            flagged += bool((chaotic_s[int(start_s) : int(end_s) + 2] >= _LASTING_S).any())
        other += int((~trial.in_flutter(seconds[chaotic_s == _LASTING_S], 2)).sum())
        is_silent = outcome.column("no_beat_s") >= _LASTING_S
        for time_s in seconds[1:][is_silent[1:] & ~is_silent[:-1]]:
            # A true pause is also reported in the second of the beat that ends it.
            marked, found = (
                (np.abs(beats_s - time_s + _LASTING_S / 2) < within_s).sum()
                for beats_s, within_s in ((trial.beats_s, 1.8), (outcome.beats_s, 1.95))
            )
            silences += bool(marked > found)
    hours = sum(len(trial.seconds) for trial, _ in pairs) / 3600
    return [f"{hours:.1f}", f"{flagged} of {episodes}", other, silences]


def evaluate(job: Job) -> list[Table]:
    """Compare the network, the fallback and the peers on people that the network never saw."""
    clean = {p.stem: load_trial(p.with_suffix("")) for p in sorted(job.data("mitdb").glob("*.hea"))}
    trials = [clean[name] for name in HELD_OUT]
    trials += [load_trial(job.data("nstdb") / name) for name in NOISE_RECORDS]
    clean_rows: list[list[Cell]] = []
    noisy_rows: list[list[Cell]] = []
    finding_rows: list[list[Cell]] = []
    for name in (*_OURS, *PEERS):
        pairs = [
            (t, run_peer(t, name) if name in PEERS else run_buddyline(t, job, beats=_OURS[name]))
            for t in trials
        ]
        unseen = pairs[: len(HELD_OUT)]
        stressed = pairs[len(HELD_OUT) :]
        clean_rows.append([name, f1(unseen), *rate_error(unseen)])
        noisy_rows.append(
            [name, f1(stressed), *(f1([p]) for p in stressed[2:]), *rate_error(stressed)]
        )
        if name in _OURS:
            finding_rows.append([name, "held out", *findings(unseen)])
            finding_rows.append([name, "noise stress", *findings(stressed)])
    everyone = [(trial, run_buddyline(trial, job)) for trial in clean.values()]
    finding_rows.append(["Default network", "all MIT-BIH", *findings(everyone)])
    rate = ("Rate MAE, bpm", "Coverage")
    found = ("Flutter flagged", "Other chaotic flags", "False silences")
    return [
        Table(
            "Beats on MIT-BIH",
            ("Method", "F1", *rate),
            clean_rows,
            f"Held-out records: {', '.join(HELD_OUT)}. On all {len(clean)} records, which include "
            f"those that it learnt from, the default network has an F1 of {f1(everyone):.4f}.",
            decimals=4,
        ),
        Table(
            "Beats in the noise stress test",
            ("Method", "F1, all levels", "12 dB", "6 dB", "0 dB", "-6 dB", *rate),
            noisy_rows,
        ),
        Table(
            f"Rhythm findings that last {_LASTING_S} s",
            ("Method", "Records", "Hours", *found),
            finding_rows,
        ),
    ]
