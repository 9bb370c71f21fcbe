"""Missed emergencies and false alerts, on real patients and on well people who move."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from buddyline.evaluation import heart_sets
from buddyline.evaluation.heart_sets import ALARM_S, Case
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.offline import analyze_tables
from buddyline.stage.wearer import describe_wearer
from buddyline.tables.rows import Row
from buddyline.v1.header_pb2 import Wearer

from .alert_scores import LOOK_AHEAD_S

EMERGENCIES = (
    "asystole",
    "bradycardia",
    "tachycardia",
    "ventricular_tachycardia",
    "dangerous_rhythm",
)
ALARMS = {
    "Asystole": ("asystole",),
    "Bradycardia": ("bradycardia", "asystole"),
    "Tachycardia": ("tachycardia", "ventricular_tachycardia"),
    "Ventricular_Tachycardia": ("ventricular_tachycardia", "dangerous_rhythm"),
    "Ventricular_Flutter_Fib": ("dangerous_rhythm",),
}
"""The conditions that answer each of the 2015 challenge's alarms."""
CHALLENGE_LIMITS = {"asystole_s": 4, "bradycardia_bpm": 40, "tachycardia_bpm": 140}
WELL = {
    "nsrdb": heart_sets.nsrdb,
    "fieldwiz": heart_sets.fieldwiz,
    "ecg-artefact": heart_sets.ecg_artefact,
    "wrist-exercise": heart_sets.wrist_exercise,
}
CRITICAL_WITHIN_S = 15
_ALARM_LOOKS_BACK_S = 15
_SETTLED_S = 5
"""From here on the level must not be normal. Before it, the rate is still that of earlier beats."""


class CaseResult(NamedTuple):
    """What the platform made of a case."""

    case: Case
    alerts: list[Row]
    risk: list[Row]

    def raised(self) -> list[Row]:
        """The heart emergencies."""
        return [a for a in self.alerts if a["state"] == "raised" and a["condition"] in EMERGENCIES]

    def active(self, from_s: float, to_s: float) -> set[str]:
        """The heart emergencies that held at some time of a stretch."""
        ended = {a["alert_id"] for a in self.alerts if a["time_s"] < from_s and not a.get("active")}
        return {
            alert["condition"]
            for alert in self.raised()
            if alert["time_s"] <= to_s and (alert["alert_id"] not in ended)
        }

    def levels(self, from_s: float, to_s: float) -> list[str]:
        """The level in each second of a stretch."""
        return [row["level"] for row in self.risk if from_s < row["time_s"] <= to_s]


def run(case: Case, job: Job, wearer: Wearer | None = None, method: str = "held_out") -> CaseResult:
    """Analyse a case as `buddyline analyze --method beats=held_out` does."""
    tables = analyze_tables(
        case.recording,
        wearer,
        services=["risk"],
        without=["affect", "anomaly", "respiration"],
        methods={"beats": method},
        model_folders=job.model_folders,
    )
    return CaseResult(case, tables["alerts"], tables["risk"])


def challenge_patient() -> Wearer:
    """A patient with the 2015 challenge's limits."""
    wearer = describe_wearer("patient")
    wearer.limits.update(CHALLENGE_LIMITS)
    return wearer


def evaluate(job: Job) -> list[Table]:
    arrests = [*heart_sets.cudb(job.data("cudb")), *heart_sets.vfdb(job.data("vfdb"))]
    groups = {"Held out": True, "Tuned on": False}
    sick = [run(case, job) for case in arrests]
    alarms = [run(c, job, challenge_patient()) for c in heart_sets.cinc2015(job.data("cinc2015"))]
    well = {name: [run(c, job) for c in load(job.data(name))] for name, load in WELL.items()}
    side_by_side = []
    by_alarm = []
    by_set = []
    for people, held_out in groups.items():
        by_set += [
            [people, name, *score_well(_of(found, held_out))] for name, found in well.items()
        ]
        all_well = _of((outcome for found in well.values() for outcome in found), held_out)
        side_by_side.append(
            [people, *score_fibrillation(_of(sick, held_out)), *score_well(all_well)]
        )
        by_alarm += [[people, *row] for row in score_alarms(_of(alarms, held_out))]
    missed = ("Fibrillations", "Not critical in 15 s", "Median s", "Normal after 5 s")
    false = ("Well hours", "False emergencies", "An hour", "With a rate %")
    return [
        Table(
            "Missed emergencies and false alerts",
            ("People", *missed, *false),
            side_by_side,
            decimals=1,
        ),
        Table("False alerts by set", ("People", "Set", *false), by_set, decimals=1),
        Table(
            "The 2015 challenge",
            ("People", "Alarm", "True ones found", "False ones raised", "Score"),
            by_alarm,
            decimals=0,
        ),
    ]


def fibrillation_onsets_s(case: Case) -> list[float]:
    """Of the episodes that last `CRITICAL_WITHIN_S`. Flutter that turns into one is part of it."""
    seconds = np.arange(case.recording.duration_s)
    inside = case.within(seconds, "VF", "VFL")
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
    return [float(first) for first, end in edges if end - first >= CRITICAL_WITHIN_S]


def score_fibrillation(outcomes: list[CaseResult]) -> list[Cell]:
    """Episodes, those missed, the median time to `critical`, and those that were ever `normal`."""
    delays_s = []
    normal = 0
    for outcome in outcomes:
        for onset_s in fibrillation_onsets_s(outcome.case):
            levels = outcome.levels(onset_s, onset_s + CRITICAL_WITHIN_S - LOOK_AHEAD_S)
            is_found = "critical" in levels
            delays_s.append(levels.index("critical") + 1 + LOOK_AHEAD_S if is_found else np.inf)
            normal += "normal" in levels[_SETTLED_S:]
    return [len(delays_s), int(np.isinf(delays_s).sum()), float(np.median(delays_s)), normal]


def score_well(outcomes: list[CaseResult]) -> list[Cell]:
    """Hours, the heart emergencies raised, those an hour, and the share of time with a rate."""
    false = Counter(alert["condition"] for outcome in outcomes for alert in outcome.raised())
    rated = ["reason" not in row for outcome in outcomes for row in outcome.risk]
    hours = len(rated) / 3600
    listed = ", ".join(f"{n} {name}" for name, n in false.items())
    return [hours, listed or "0", false.total() / hours, 100 * float(np.mean(rated))]


def sounded(outcome: CaseResult) -> bool:
    """Whether a condition that answers the monitor's alarm held when it sounded, or just before."""
    held = outcome.active(ALARM_S - _ALARM_LOOKS_BACK_S, ALARM_S)
    return bool(held.intersection(ALARMS[outcome.case.label]))


def score_alarms(outcomes: list[CaseResult]) -> list[list[Cell]]:
    """The challenge's score counts the right verdicts, and a missed true alarm five times."""
    rows: list[list[Cell]] = []
    for alarm in (*ALARMS, "All"):
        verdicts = Counter(
            (bool(outcome.case.spans), sounded(outcome))
            for outcome in outcomes
            if alarm in ("All", outcome.case.label)
        )
        found = verdicts[True, True]
        missed = verdicts[True, False]
        false = verdicts[False, True]
        quiet = verdicts[False, False]
        score = 100 * (found + quiet) / max(found + quiet + false + 5 * missed, 1)
        name = alarm.replace("_", " ").capitalize()
        rows.append([name, f"{found} of {found + missed}", f"{false} of {false + quiet}", score])
    return rows


def _of(outcomes: Iterable[CaseResult], held_out: bool) -> list[CaseResult]:
    return [outcome for outcome in outcomes if outcome.case.held_out == held_out]
