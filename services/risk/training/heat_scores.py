"""How often and how early the heart rate alone warns, before a measured core reaches 38.5 °C."""

import csv
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from buddyline.evaluation.splits import set_aside
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.offline import analyze_messages
from buddyline.progress import track
from buddyline.readers.recording import Recording, Track
from buddyline.stage.wearer import describe_wearer
from buddyline.v1.frames_pb2 import KIND_HEART_RATE
from buddyline.v1.risk_pb2 import Alerts

HOT_C = 38.5
POSSIBLE_C = (35.0, 42.0)
POSSIBLE_BPM = (30, 230)
LOWER_AT_BIRTH_BPM = 165
"""Less the age, a `heat_strain_bpm` for sites that would rather be warned in vain."""
_WITHOUT_A_SENSOR = ("motion", "respiration", "affect", "anomaly")


class Session(NamedTuple):
    person: str
    age_years: float
    core_c: NDArray[np.float32]
    rate_bpm: NDArray[np.float32]
    """Both have a value for each minute, or NaN where the table's is impossible."""

    @property
    def hot_min(self) -> int | None:
        """When the core reached the limit. One minute alone is a pill's glitch, unless the last."""
        is_hot = np.append(self.core_c >= HOT_C, True)
        found = np.flatnonzero(is_hot[:-1] & is_hot[1:])
        return int(found[0]) if len(found) else None


def load_sessions(folder: Path) -> Iterator[Session]:
    minutes = defaultdict(list)
    for row in csv.DictReader((folder / "minutes.csv").read_text().splitlines()):
        minutes[row["person"], row["condition"]].append((row["core_c"], row["hr_bpm"]))
    for row in csv.DictReader((folder / "sessions.csv").read_text().splitlines()):
        table = np.array(minutes[row["person"], row["condition"]], np.float32)
        for values, (lowest, highest) in zip(table.T, (POSSIBLE_C, POSSIBLE_BPM), strict=True):
            values[(values < lowest) | (values > highest)] = np.nan
        yield Session(row["person"], float(row["age"]), table[:, 0], table[:, 1])


def warning_min(session: Session, at_birth_bpm: float | None = None) -> float | None:
    """The first alert about the wearer, from a device that tells only their heart rate."""
    wearer = describe_wearer("worker", age=session.age_years)
    if at_birth_bpm:
        wearer.limits["heat_strain_bpm"] = at_birth_bpm - session.age_years
    recording = Recording([Track(KIND_HEART_RATE, session.rate_bpm, 1 / 60)])
    for message in analyze_messages(
        recording, wearer, services=["risk"], without=_WITHOUT_A_SENSOR
    ):
        if isinstance(message, Alerts) and message.results[0].kind == "physiological":
            return message.results[0].time_s / 60
    return None


def tally(pairs: Sequence[tuple[float | None, float | None]]) -> list[Cell]:
    """Of sessions, each as the minute in which the core got hot and that of the first warning."""
    hot = [(hot_min, warned_min) for hot_min, warned_min in pairs if hot_min is not None]
    leads_min = [hot_min - warned_min for hot_min, warned_min in hot if warned_min is not None]
    in_time = [lead_min for lead_min in leads_min if lead_min >= 0]
    cool = [warned_min for hot_min, warned_min in pairs if hot_min is None]
    lead = f"{median(in_time):.0f} ({min(in_time):.0f} to {max(in_time):.0f})" if in_time else None
    return [
        f"{len(in_time)} of {len(hot)}",
        lead,
        len(leads_min) - len(in_time),
        len(hot) - len(leads_min),
        f"{len(cool) - cool.count(None)} of {len(cool)}",
    ]


def evaluate(job: Job) -> Table:
    sessions = list(load_sessions(job.data("heat-sdsu")))
    aside = set_aside(session.person for session in sessions)
    limits = {"Default": None, f"{LOWER_AT_BIRTH_BPM} less age": LOWER_AT_BIRTH_BPM}
    rows: list[list[Cell]] = []
    for people, is_aside in (("Set aside", True), ("The others", False)):
        own = [session for session in sessions if (session.person in aside) == is_aside]
        for name, at_birth_bpm in limits.items():
            pairs = [(s.hot_min, warning_min(s, at_birth_bpm)) for s in track(own, "session")]
            rows.append([f"{people}, {len({s.person for s in own})}", name, *tally(pairs)])
    columns = (
        "People", "heat_strain_bpm", "Warned in time", "Minutes ahead: median (range)",
        "Warned late", "Never warned", "Warned in vain",
    )  # fmt: skip
    rates_bpm = np.concatenate([session.rate_bpm for session in sessions])
    note = f"Counts are sessions. {np.isfinite(rates_bpm).mean():.2%} of minutes have a heart rate."
    return Table(f"The heart rate alone, before a core of {HOT_C} °C", columns, rows, note)
