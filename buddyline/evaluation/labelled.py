"""Users' labelled recordings: DIR/PERSON/NAME.labels.csv beside the recording NAME."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from buddyline.errors import BuddylineError
from buddyline.progress import track
from buddyline.readers.recording import Recording
from buddyline.readers.subjects import SUBJECT_HEADING, same_people

LABELS_SUFFIX = ".labels.csv"
UNLABELLED = -1
_COLUMNS = ("start", "end", "label")


class Span(NamedTuple):
    """A labelled stretch, in seconds from the recording's first sample."""

    start_s: float
    end_s: float
    label: str


@dataclass(frozen=True)
class Labelled:
    """One recording of one person. Its spans may overlap."""

    person: str
    recording: Recording
    spans: Sequence[Span]

    def labels_at(self, times_s: ArrayLike, wanted: Sequence[str]) -> NDArray[np.int64]:
        """For each time, the place in `wanted` of the label whose span (start, end] holds it.

        A time with none of those labels, or with two that contradict each other, is `UNLABELLED`.
        """
        times = np.asarray(times_s, float)
        holds = np.zeros((len(times), len(wanted)), bool)
        for start_s, end_s, label in self.spans:
            if label in wanted:
                holds[:, wanted.index(label)] |= (times > start_s) & (times <= end_s)
        return np.where(holds.sum(axis=1) == 1, holds.argmax(axis=1), UNLABELLED)


def load_labelled(folder: Path, person: str | None = None) -> list[Labelled]:
    """Read everyone's recordings, or one person's. Each person's are in order of time, else name.

    Label files that lie directly in `folder` belong to `person`, or to one named after the folder.
    """
    from buddyline.readers import read_recording

    owners = dict.fromkeys(folder.glob(f"*{LABELS_SUFFIX}"), person or folder.resolve().name)
    owners |= {path: path.parent.name for path in folder.glob(f"*/*{LABELS_SUFFIX}")}
    wanted = [path for path in sorted(owners) if person in (None, owners[path])]
    found = [
        Labelled(owners[path], read_recording(_recording_of(path)), read_spans(path, owners[path]))
        for path in track(wanted, "reading recording")
    ]
    if not found:
        raise BuddylineError(
            f"There are no labels in {folder / (person or 'PERSON')}. Put each recording there "
            f"beside a file NAME{LABELS_SUFFIX} with the columns start,end,label."
        )
    return sorted(found, key=lambda item: (item.person, item.recording.start_us or 0))


def read_spans(path: Path, person: str = "") -> list[Span]:
    """Read a `start,end,label` file. If a column names several people, only `person`'s count."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            reader = csv.DictReader(file, restval="", skipinitialspace=True)
            if not set(_COLUMNS) <= set(reader.fieldnames or ()):
                raise BuddylineError(f"{path} must begin with the header start,end,label.")
            headings = reader.fieldnames or ()
            column = next((h for h in headings if re.fullmatch(SUBJECT_HEADING, h.lower())), "")
            rows = [
                (
                    row[column].strip() if column else "",
                    _span(row, f"{path}, line {reader.line_num}"),
                )
                for row in reader
            ]
    except (OSError, UnicodeError, csv.Error) as error:
        raise BuddylineError(f"{path} cannot be read ({error}). Save it as UTF-8 CSV.") from error
    people = {subject for subject, _ in rows}
    if len(people) > 1 and len(people := same_people(people, person, None)) != 1:
        raise BuddylineError(
            f"{path} has the labels of several people, and its column {column!r} does not say "
            f"which of them is {person!r}. Keep only that person's rows."
        )
    return [span for subject, span in rows if subject in people]


def _span(row: dict[str, str], where: str) -> Span:
    try:
        start_s = float(row["start"])
        end_s = float(row["end"])
    except ValueError:
        start_s = end_s = math.nan
    if not -math.inf < start_s <= end_s < math.inf:
        raise BuddylineError(
            f"{where}: {row['start']!r} to {row['end']!r} is no stretch of time. Give seconds "
            "from the recording's first sample, the start first."
        )
    return Span(start_s, end_s, row["label"].strip())


def _recording_of(labels: Path) -> Path:
    name = labels.name.removesuffix(LABELS_SUFFIX)
    found = [p for p in labels.parent.iterdir() if name in (p.name, p.stem) and p != labels]
    headers = [path for path in found if path.suffix == ".hea"]  # WFDB keeps several files.
    if len(headers or found) != 1:
        raise BuddylineError(
            f"{labels} needs exactly one recording called {name} beside it, and has {len(found)}."
        )
    return (headers or found)[0]
