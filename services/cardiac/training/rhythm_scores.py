"""Scores beat kinds and rhythms on held-out people, through the path that users run."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from buddyline.evaluation import heart_sets
from buddyline.evaluation.heart_sets import Case, first_lead, from_beats
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording
from buddyline.tables.rows import Row

SYMBOLS = {"ventricular": "VE", "supraventricular": "AaJS", "paced": "/"}
_FUSED = "FfQ"
"""As in ANSI/AAMI EC57, a fused or unclassified beat counts neither way."""
_MATCH_S = 0.15
_HOUR_S = 3600
_EVERY_HOURS = 6
Verdicts = Counter[tuple[bool, bool]]
"""How often each pair of (truth, finding) came."""


def _tables(recording: Recording, job: Job) -> dict[str, list[Row]]:
    return analyze_tables(
        recording,
        services=["cardiac"],
        methods={"beats": "held_out"},
        model_folders=job.model_folders,
    )


def scores(verdicts: Verdicts) -> list[Cell]:
    """The number of true cases, sensitivity, precision and F1."""
    hits = verdicts[True, True]
    missed = verdicts[True, False]
    false = verdicts[False, True]
    shares = ((1, hits + missed), (1, hits + false), (2, 2 * hits + missed + false))
    return [hits + missed, *(n * hits / total if total else None for n, total in shares)]


def kind_verdicts(case: Case, job: Job) -> dict[str, Verdicts]:
    """A missed beat, a beat without a kind and a false beat all count against their kind."""
    beats = _tables(first_lead(case.recording), job)["beats"]
    found_s = np.array([beat["time_s"] for beat in beats])
    kinds = np.array([beat.get("kind", "") for beat in beats])
    nearest = np.rint(np.interp(case.beats_s, found_s, np.arange(len(beats)))).astype(int)
    is_found = np.abs(found_s[nearest] - case.beats_s) <= _MATCH_S
    is_extra = ~case.within(found_s, "VFL")
    is_extra[nearest[is_found]] = False
    counts = ~np.isin(case.symbols, list(_FUSED))
    verdicts = {}
    for kind, symbols in SYMBOLS.items():
        truth = np.isin(case.symbols, list(symbols))
        said = is_found & (kinds[nearest] == kind)
        verdicts[kind] = _counted(truth[counts], said[counts])
        verdicts[kind][False, True] += int(np.sum(kinds[is_extra] == kind))
    return verdicts


def _counted(truth: NDArray[np.bool_], said: NDArray[np.bool_]) -> Verdicts:
    return Counter(zip(truth.tolist(), said.tolist(), strict=True))


def second_verdicts(
    case: Case, recording: Recording, job: Job, from_s: float = 0
) -> tuple[Verdicts, int]:
    """Each second's `irregular` against the marked fibrillation, and the seconds with a rhythm."""
    rows = _tables(recording, job)["cardiac"]
    rhythms = np.array([row.get("rhythm", "") for row in rows])
    truth = case.within(from_s + np.array([row["time_s"] for row in rows]), "AFIB")
    return _counted(truth, rhythms == "irregular"), int(np.sum(rhythms != ""))


def holter_verdicts(case: Case, job: Job) -> tuple[Verdicts, int]:
    """Of every sixth hour of a day's intervals."""
    total = Verdicts()
    named = 0
    for from_s in np.arange(
        case.spans[0].start_s, case.beats_s[-1] - _HOUR_S, _EVERY_HOURS * _HOUR_S
    ):
        beats_s = case.beats_s[(case.beats_s >= from_s) & (case.beats_s < from_s + _HOUR_S)]
        if len(beats_s) > 100:
            verdicts, count = second_verdicts(
                case, from_beats(case.name, beats_s - beats_s[0]), job, beats_s[0]
            )
            total = total + verdicts
            named = named + count
    return total, named


def strip_verdicts(case: Case, job: Job) -> tuple[Verdicts, int]:
    """A strip has the last rhythm that was named in it."""
    named = [row["rhythm"] for row in _tables(case.recording, job)["cardiac"] if "rhythm" in row]
    return Counter([(case.label == "A", named[-1:] == ["irregular"])]), bool(named)


def rhythm_scores(found: Iterable[tuple[Verdicts, int]]) -> list[Cell]:
    """Those of `scores`, the share of the others called irregular, and the share with a rhythm."""
    each, named = zip(*found, strict=True)
    total = sum(each, Verdicts())
    false_share = total[False, True] / (total[False, True] + total[False, False])
    return [*scores(total), false_share, sum(named) / total.total()]


def evaluate_kinds(job: Job) -> Table:
    found = [kind_verdicts(c, job) for c in heart_sets.mitdb(job.data("mitdb")) if c.held_out]
    rows = [[kind, *scores(sum((each[kind] for each in found), Verdicts()))] for kind in SYMBOLS]
    return Table("Kinds of beat", ("Kind", "Beats", "Sensitivity", "Precision", "F1"), rows)


def evaluate_rhythms(job: Job) -> Table:
    def whole(case: Case, job: Job) -> tuple[Verdicts, int]:
        return second_verdicts(case, first_lead(case.recording), job)

    tests = (
        ("Intervals, each second (`ltafdb`)", heart_sets.ltafdb, "ltafdb", holter_verdicts),
        ("Hand-held ECG, each strip (`cinc2017`)", heart_sets.cinc2017, "cinc2017", strip_verdicts),
        ("Holter ECG, each second (`mitdb`)", heart_sets.mitdb, "mitdb", whole),
        ("Young people's intervals (`gudb-rpeaks`)", heart_sets.gudb, "gudb-rpeaks", whole),
    )
    rows: list[list[Cell]] = []
    for title, load, name, judge in tests:
        cases = (case for case in load(job.data(name)) if case.held_out)
        rows.append([title, *rhythm_scores(judge(case, job) for case in cases)])
    columns = ("In fibrillation", "Sensitivity", "Precision", "F1", "Others called irregular")
    return Table("Irregular rhythm", ("From", *columns, "Coverage"), rows)
