"""Loaders for the labelled motion data sets, in g and degrees per second on an even grid."""

import csv
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from buddyline.errors import BuddylineError
from buddyline.evaluation.labelled import Span

STANDARD_GRAVITY = 9.80665
DSADS_SITES = ("torso", "right_arm", "left_arm", "right_leg", "left_leg")
DSADS_POSES = (
    "sitting", "standing", "lying_on_back", "lying_on_right_side", "ascending_stairs",
    "descending_stairs", "standing_in_lift", "moving_in_lift", "walking", "treadmill_flat",
    "treadmill_inclined", "running", "stepper", "cross_trainer", "cycling_horizontal",
    "cycling_upright", "rowing", "jumping", "basketball",
)  # fmt: skip
_HAPT_LABELS = (
    "", "walking", "walking", "walking", "sitting", "standing", "lying", "stand_to_sit",
    "sit_to_stand", "sit_to_lie", "lie_to_sit", "stand_to_lie", "lie_to_stand",
)  # fmt: skip
_FORTH_LABELS = (
    "", "standing", "sitting", "sitting", "walking", "walking", "walking", "walking",
    "stand_to_sit", "sit_to_stand", "stand_to_sit", "sit_to_stand", "", "", "", "", "",
)  # fmt: skip
_SWIM_LABELS = (
    "not_swimming",
    "front_crawl",
    "breaststroke",
    "backstroke",
    "butterfly",
    "turn",
    "",
)
_UMAFALL_SENSORS = {"pocket": 0, "chest": 1, "waist": 2, "wrist": 3}


@dataclass(frozen=True)
class MotionTrial:
    """One recording. A sensor has three columns of acceleration, then perhaps three of rotation."""

    person: str
    name: str
    rate_hz: float
    sensors: dict[str, NDArray[np.float64]]
    stretches: tuple[Span, ...]

    @property
    def first_sensor(self) -> NDArray[np.float64]:
        """The samples of the first sensor, which is often the only one."""
        return next(iter(self.sensors.values()))

    @property
    def duration_s(self) -> float:
        """How long the recording is."""
        return len(self.first_sensor) / self.rate_hz

    def labels_at(self, times_s: NDArray[np.float64]) -> NDArray[np.str_]:
        """The label at each time, or "" where there is none."""
        labels = np.full(len(times_s), "", "U64")
        for stretch in self.stretches:
            labels[(times_s >= stretch.start_s) & (times_s < stretch.end_s)] = stretch.label
        return labels

    def changed(
        self, change: Callable[[NDArray[np.float64]], NDArray[np.float64]]
    ) -> "MotionTrial":
        """The same trial with `change` applied to each sensor."""
        return replace(self, sensors={site: change(x) for site, x in self.sensors.items()})


def load_hapt(folder: Path) -> list[MotionTrial]:
    """Waist acceleration with postures and transitions. Stairs count as walking."""
    files = _files(folder, "RawData/acc_exp*.txt")
    labels = np.loadtxt(folder / "RawData" / "labels.txt", dtype=int)
    trials = []
    for file in files:
        _, experiment, person = file.stem.split("_")
        rows = labels[labels[:, 0] == int(experiment.removeprefix("exp")), 2:]
        stretches = tuple(Span((a - 1) / 50, b / 50, _HAPT_LABELS[k]) for k, a, b in rows)
        trials.append(MotionTrial(person, file.stem, 50.0, {"waist": np.loadtxt(file)}, stretches))
    return trials


def load_umafall(folder: Path, site: str = "chest") -> list[MotionTrial]:
    """Trials of 15 s, each labelled as a whole: `fall`, or the daily movement in lower case."""
    trials = []
    for file in _files(folder, "UMAFall_*.csv"):
        lines = file.read_text(errors="replace").splitlines()
        rows = np.array([line.split(";")[:7] for line in lines if line[:1].isdigit()], float)
        rows = rows[(rows[:, 5] == 0) & (rows[:, 6] == _UMAFALL_SENSORS[site])]
        if len(rows):
            _, _, person, kind, movement, *_ = file.stem.split("_")
            whole = Span(0.0, 15.0, "fall" if kind == "Fall" else movement.lower())
            sensors = {site: _on_grid(rows[:, 0] / 1000, rows[:, 2:5], 50.0)}
            trials.append(MotionTrial(person, f"{person}_{movement}", 50.0, sensors, (whole,)))
    return trials


def load_sisfall(folder: Path) -> list[MotionTrial]:
    """Waist acceleration, each trial labelled as a whole: `fall`, or the movement's code."""
    trials = []
    for row in _listed(folder):
        counts = _summed(folder / row["person"] / f"{row['record']}.npy")
        whole = Span(0.0, len(counts) / 200, "fall" if row["fall"] == "1" else row["activity"])
        sensors = {"waist": counts[:, :3] / 256}
        trials.append(MotionTrial(row["person"], row["record"], 200.0, sensors, (whole,)))
    return trials


def load_sfu_falls(folder: Path, site: str = "chest") -> list[MotionTrial]:
    """Acceleration, each trial labelled as a whole: `fall`, `near_fall`, or the movement's code."""
    first = {"chest": 0, "waist": 6}[site]
    trials = []
    for row in _listed(folder):
        counts = _summed(folder / f"{row['record']}.npy")
        label = row["activity" if row["label"] == "adl" else "label"]
        sensors = {site: counts[:, first : first + 3] / 200 / STANDARD_GRAVITY}
        whole = Span(0.0, len(counts) / 128, label)
        trials.append(MotionTrial(row["person"], row["record"], 128.0, sensors, (whole,)))
    return trials


def load_swim_brunner(folder: Path) -> list[MotionTrial]:
    """Wrist acceleration in a pool, labelled with the stroke, `turn` or `not_swimming`."""
    trials = []
    for file in _files(folder, "*/*.csv"):
        with file.open() as text:
            names = text.readline().strip().split(",")
            wanted = [names.index(name) for name in ("ACC_0", "ACC_1", "ACC_2", "label")]
            rows = np.loadtxt(text, delimiter=",", usecols=wanted)
        stretches = _stretches(np.arange(len(rows)) / 30, rows[:, 3].astype(int), _SWIM_LABELS)
        sensors = {"wrist": rows[:, :3] / STANDARD_GRAVITY}
        trials.append(MotionTrial(file.parent.name, file.stem, 30.0, sensors, stretches))
    return trials


def load_dsads(folder: Path) -> list[MotionTrial]:
    """Five sensors with gyroscopes; one trial for each person and activity."""
    trials = []
    units = np.repeat([1 / STANDARD_GRAVITY, 180 / np.pi], 3)
    for person in _files(folder, "a*/p*"):
        rows = np.vstack([np.loadtxt(file, delimiter=",") for file in _files(person, "s*.txt")])
        sensors = {site: rows[:, 9 * i : 9 * i + 6] * units for i, site in enumerate(DSADS_SITES)}
        whole = Span(0.0, len(rows) / 25, DSADS_POSES[int(person.parent.name[1:]) - 1])
        trials.append(
            MotionTrial(person.name, f"{person.name}_{whole.label}", 25.0, sensors, (whole,))
        )
    return trials


def load_forth_trace(folder: Path) -> list[MotionTrial]:
    """Torso acceleration, timed by its stamps. Holes of over 0.5 s stay gaps."""
    trials = []
    for file in _files(folder, "part*/part*dev3.csv"):
        rows = np.loadtxt(file, delimiter=",")
        times_s = (rows[:, 10] - rows[0, 10]) / 1000
        sensors = {"chest": _on_grid(times_s, rows[:, 1:4] / STANDARD_GRAVITY, 50.0)}
        stretches = _stretches(times_s, rows[:, 11].astype(int), _FORTH_LABELS)
        trials.append(MotionTrial(file.parent.name, file.stem, 50.0, sensors, stretches))
    return trials


def _files(folder: Path, pattern: str) -> list[Path]:
    if found := sorted(folder.glob(pattern)):
        return found
    raise BuddylineError(
        f"{folder} holds nothing like {pattern}. Point BUDDYLINE_DATA at the unpacked data sets."
    )


def _listed(folder: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(_files(folder, "labels.csv")[0].read_text().splitlines()))


def _summed(file: Path) -> NDArray[np.float64]:
    """The file holds differences, whose sums wrap."""
    return np.asarray(np.load(file).cumsum(-1, dtype="int16").T, np.float64)


def _stretches(
    times_s: NDArray[np.float64], codes: NDArray[np.int64], names: tuple[str, ...]
) -> tuple[Span, ...]:
    starts = np.r_[0, np.flatnonzero(np.diff(codes)) + 1]
    edges_s = np.r_[times_s[starts], times_s[-1]]
    return tuple(
        Span(float(edges_s[i]), float(edges_s[i + 1]), names[codes[start]])
        for i, start in enumerate(starts)
        if names[codes[start]]
    )


def _on_grid(
    stamps_s: NDArray[np.float64], values: NDArray[np.float64], rate_hz: float
) -> NDArray[np.float64]:
    """Interpolate uneven samples; those that share a stamp are spread up to the next one."""
    distinct_s, first = np.unique(stamps_s, return_index=True)
    times_s = np.interp(np.arange(len(stamps_s)), first, distinct_s)
    grid_s = np.arange(distinct_s[0], distinct_s[-1], 1 / rate_hz)
    even = np.column_stack([np.interp(grid_s, times_s, column) for column in values.T])
    even[np.diff(distinct_s)[np.searchsorted(distinct_s, grid_s, "right") - 1] > 0.5] = np.nan
    return even
