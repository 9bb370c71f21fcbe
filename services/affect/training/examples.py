"""Labelled windows, with the features that the stage sent to a model for each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from hashlib import sha256
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from buddyline.errors import BuddylineError
from buddyline.evaluation.capture import Capture
from buddyline.evaluation.labelled import UNLABELLED, Labelled
from buddyline.inference import LocalModels
from buddyline.offline import analyze_tables
from buddyline.progress import track
from buddyline.readers import Recording
from buddyline.stage.service import shipped_model_folders
from buddyline.v1.frames_pb2 import KIND_EDA

from ..measures import WINDOW_S

MIN_PEOPLE = 3
_FINGERPRINT_SAMPLES = 240


@dataclass(frozen=True)
class Question:
    """A model, the labels of each of its scales, and how the stage is made to ask it."""

    model: str
    scales: Sequence[Sequence[str]]
    version_column: str
    after_s: int = 30
    """The warm-up. Earlier windows are neither learnt from nor scored."""
    methods: Mapping[str, str] = field(default_factory=dict)
    without: Sequence[str] = ()
    """Services that the features do not depend on."""


@dataclass(frozen=True)
class Examples:
    """A row per labelled window, in order of person and time."""

    features: NDArray[np.float32]
    """All NaN where the stage abstained."""
    labels: NDArray[np.int64]
    """A column per scale."""
    people: NDArray[np.str_]
    stretches: NDArray[np.int64]
    """Numbers each unbroken run of equal labels."""
    times_s: NDArray[np.float64]
    recordings: NDArray[np.int64]
    fingerprints: NDArray[np.str_]
    """Of each row's recording."""

    def __getitem__(self, rows: NDArray[np.bool_] | slice) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def asked(self) -> NDArray[np.bool_]:
        """The windows for which the stage asked the model."""
        return np.asarray(np.isfinite(self.features).any(axis=1))

    @property
    def sets(self) -> NDArray[np.str_]:
        """The public data set of each row, which comes before a slash in the person's name."""
        return np.array([person.rpartition("/")[0] for person in self.people.tolist()])

    @property
    def groups(self) -> NDArray[np.str_]:
        """What a split must keep together: people, or stretches if there are too few people."""
        return self.people if len(set(self.people)) >= MIN_PEOPLE else self.stretches.astype(str)

    def weights(self, scale: int = 0) -> NDArray[np.float64]:
        """Make the labels weigh the same within each set. A set counts by its rarest label."""
        labels = self.labels[:, scale]
        sets = self.sets
        weights = np.zeros(len(self))
        for name in np.unique(sets[labels != UNLABELLED]):
            rows = (sets == name) & (labels != UNLABELLED)
            counts = np.bincount(labels[rows])[labels[rows]]
            weights[rows] = counts.min() / counts
        return weights / (weights.mean() or 1)


def fingerprint(recording: Recording) -> str:
    """Tells a recording by the start of its skin conductance, whatever it is named or saved as.

    It is empty if there is none, or if that hardly changes and so could be anybody's.
    """
    skin = next((own.samples for own in recording.tracks if own.kind == KIND_EDA), np.empty(0))
    nanosiemens = np.nan_to_num(1000 * skin[:_FINGERPRINT_SAMPLES].astype(np.float32)).round()
    if len(np.unique(nanosiemens)) < 4:
        return ""
    return sha256(nanosiemens.astype("<i4").tobytes()).hexdigest()[:12]


def collect(
    records: Iterable[Labelled], question: Question, model_folders: Sequence[Path] = ()
) -> Examples:
    """Run the recordings through the stages, as `analyze` does."""
    others = LocalModels([*model_folders, *shipped_model_folders()]).answer
    shapes = {question.model: (len(question.scales), len(question.scales[0]))}
    windows: list[tuple[NDArray[np.float32] | None, NDArray[np.int64], str, float, int]] = []
    fingerprints = []
    for number, record in enumerate(track(records, "recording")):
        fingerprints.append(fingerprint(record.recording))
        times_s = np.arange(question.after_s, record.recording.duration_s + 1e-6, WINDOW_S)
        labels = np.column_stack([record.labels_at(times_s, scale) for scale in question.scales])
        labelled = (labels != UNLABELLED).any(axis=1)
        if not labelled.any():
            continue
        capture = Capture(shapes, others)
        rows = analyze_tables(
            record.recording,
            services=["affect"],
            without=question.without,
            methods=question.methods,
            answer=capture.answer,
        )["affect"]
        column = question.version_column
        asked = {row["time_s"]: capture.asked[row[column]] for row in rows if column in row}
        for time_s, label in zip(times_s[labelled], labels[labelled], strict=True):
            windows.append((asked.get(time_s), label, record.person, time_s, number))
    return _joined(windows, np.array(fingerprints), question)


def _joined(
    windows: Sequence[tuple[NDArray[np.float32] | None, NDArray[np.int64], str, float, int]],
    fingerprints: NDArray[np.str_],
    question: Question,
) -> Examples:
    width = next((len(window[0]) for window in windows if window[0] is not None), 0)
    if not width:
        names = ", ".join(label for scale in question.scales for label in scale)
        raise BuddylineError(
            f"No window has both usable signals and one of the labels {names}. Label stretches "
            f"after the first {question.after_s} s, and see the reasons in `analyze`'s affect.csv."
        )
    nothing = np.full(width, np.nan, np.float32)
    features = np.array([nothing if window[0] is None else window[0] for window in windows])
    labels, people, times_s, recordings = (np.array([w[n] for w in windows]) for n in range(1, 5))
    changes = np.diff(labels, axis=0).any(axis=1) | (np.diff(recordings) != 0)
    stretches = np.cumsum([0, *(changes | (np.diff(times_s) > WINDOW_S))])
    return Examples(
        features, labels, people, stretches, times_s, recordings, fingerprints[recordings]
    )
