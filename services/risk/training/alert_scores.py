"""Time to alert and false alerts, on the MIT-BIH arrhythmia and noise stress records."""

from collections import Counter
from pathlib import Path

import numpy as np
import wfdb

from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.tables.rows import Row
from buddyline.v1.frames_pb2 import KIND_ECG

from .splices import ONSET_S, SPLICES, Ecg, Series, spliced

UNSEEN = ("105", "111", "118", "207", "214", "217", "221")
"""The people whom the held-out beat network has not seen. 118 is also in the noise stress set."""
SPLICED = ("105", "111", "118", "214", "217", "221", "100", "103", "117", "122")
LOOK_AHEAD_S = 2
"""An alert for second t needs the signal up to t + 2 s. Times to alert include that."""
_BEATS = list("NLRAaJSVFejE/fQ")


def load_ecg(record: Path) -> Ecg:
    """The first lead of a WFDB record."""
    signal = wfdb.rdrecord(str(record), channels=[0])
    notes = wfdb.rdann(str(record), "atr")
    return Ecg(signal.p_signal[:, 0], signal.fs, notes.sample[np.isin(notes.symbol, _BEATS)])


def true_episodes(record: Path) -> str:
    """What the annotations show that deserves an alert: flutter, or a pause or a run of 4 s."""
    notes = wfdb.rdann(str(record), "atr")
    symbols = np.array(notes.symbol)
    times_s = notes.sample / notes.fs
    if "[" in symbols:
        return "ventricular flutter"
    beats_s = times_s[np.isin(symbols, _BEATS)]
    is_wide = symbols[np.isin(symbols, _BEATS)] == "V"
    if np.diff(beats_s).max() >= 4:
        return "pauses over 4 s"
    edges = np.flatnonzero(np.diff(is_wide, prepend=False, append=False)).reshape(-1, 2)
    for first, end in edges:
        length_s = beats_s[end - 1] - beats_s[first]
        if length_s >= 4 and 60 * (end - 1 - first) / length_s > 100:
            return "ventricular tachycardia"
    return ""


def without_true_fibrillation(raised: list[Row], record: Path) -> list[Row]:
    """Leave out `irregular_rhythm` where the annotations show atrial fibrillation."""
    is_true = any(note.startswith("(AFIB") for note in wfdb.rdann(str(record), "atr").aux_note)
    return [row for row in raised if not (is_true and row["condition"] == "irregular_rhythm")]


def analyze(ecg_mv: Series, rate_hz: int, job: Job) -> tuple[list[Row], list[Row]]:
    """The alerts raised and the risk rows, as `analyze --method beats=held_out` gives them."""
    recording = Recording([Track(KIND_ECG, ecg_mv, rate_hz)])
    tables = analyze_tables(
        recording, services=["risk"], methods={"beats": "held_out"}, model_folders=job.model_folders
    )
    return [row for row in tables["alerts"] if row["state"] == "raised"], tables["risk"]


def evaluate(job: Job) -> list[Table]:
    return [times_to_alert(job), *false_alerts(job)]


def times_to_alert(job: Job) -> Table:
    ecgs = {name: load_ecg(job.data("mitdb") / name) for name in SPLICED}
    rows: list[list[Cell]] = []
    for splice in SPLICES:
        delays_s = []
        faults = []
        for name, ecg in ecgs.items():
            raised, _ = analyze(spliced(ecg, splice, job.seed), ecg.rate_hz, job)
            raised = without_true_fibrillation(raised, job.data("mitdb") / name)
            conditions = [row["condition"] for row in raised]
            if conditions != [splice.condition]:
                faults.append(f"{name}: {' + '.join(conditions) or 'none'}")
            if splice.condition in conditions:
                time_s = raised[conditions.index(splice.condition)]["time_s"]
                delays_s.append(time_s + LOOK_AHEAD_S - ONSET_S)
        median_s, worst_s = np.percentile(delays_s or [np.nan], [50, 100])
        right = f"{len(ecgs) - len(faults)} of {len(ecgs)}"
        rows.append([splice.name, right, median_s, worst_s, splice.within_s, "; ".join(faults)])
    columns = ("Spliced", "Exactly the right alert", "Median s", "Worst s", "Target s", "Otherwise")
    return Table("Time to alert", columns, rows, decimals=0)


def false_alerts(job: Job) -> list[Table]:
    groups: dict[str, list[Path]] = {"MIT-BIH, unseen people": [], "MIT-BIH, training people": []}
    real: list[list[Cell]] = []
    for header in sorted(job.data("mitdb").glob("*.hea")):
        record = header.with_suffix("")
        if episodes := true_episodes(record):
            raised, _ = analyze(*load_ecg(record)[:2], job)
            real.append([record.name, episodes, _listed(Counter(r["condition"] for r in raised))])
        else:
            groups[list(groups)[record.name not in UNSEEN]].append(record)
    groups["Noise stress"] = [p.with_suffix("") for p in sorted(job.data("nstdb").glob("118*.hea"))]
    columns = ("Records", "Count", "Hours", "False physiological", "Technical an hour")
    rows = [[name, *_score_ordinary(records, job)] for name, records in groups.items()]
    return [
        Table("False alerts", (*columns, "Usable %", "Normal % of usable"), rows, decimals=1),
        Table("Records with real episodes", ("Record", "Annotated", "Alerts"), real),
    ]


def _score_ordinary(records: list[Path], job: Job) -> list[Cell]:
    false: Counter[str] = Counter()
    levels: Counter[str] = Counter()
    technical = 0
    for record in records:
        raised, risk = analyze(*load_ecg(record)[:2], job)
        raised = without_true_fibrillation(raised, record)
        technical += sum(row["kind"] == "technical" for row in raised)
        false.update(
            f"{r['condition']} in {record.name}" for r in raised if r["kind"] != "technical"
        )
        levels.update("unknown" if "reason" in row else row["level"] for row in risk)
    hours = levels.total() / 3600
    usable = levels.total() - levels["unknown"]
    shares = [100 * usable / levels.total(), 100 * levels["normal"] / usable]
    return [len(records), hours, _listed(false), technical / hours, *shares]


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items()) or "0"
