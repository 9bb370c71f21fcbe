"""Public recordings of arrests, arrhythmias and well people. About a third of each is held out.

All are from PhysioNet under ODC-By 1.0, except `fieldwiz` and `ecg-artefact`, to which nothing may
be fitted. docs/accuracy.md credits their authors.
"""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import edfio
import numpy as np
import wfdb
from numpy.typing import NDArray

from buddyline.evaluation.labelled import Span
from buddyline.evaluation.motion_sets import STANDARD_GRAVITY
from buddyline.readers.recording import Recording, Track
from buddyline.v1.frames_pb2 import KIND_ACCELERATION, KIND_BEAT_INTERVAL, KIND_ECG, KIND_PPG

BEAT_SYMBOLS = list("NLRAaJSVFejE/fQ")
ALARM_S = 60
"""When the monitor sounded, in each record of the 2015 challenge."""
_MITDB_HELD_OUT = ("105", "111", "118", "207", "214", "217", "221", "109", "124", "200", "220")
"""The seven whom the held-out beat network has not seen, and four more."""
_VFDB_HELD_OUT = ("421", "422", "611")
_MISSING = -32768


class Case(NamedTuple):
    """One recording with what is known of it: a label for the whole, stretches, or beats."""

    recording: Recording
    held_out: bool
    label: str = ""
    spans: tuple[Span, ...] = ()
    beats_s: NDArray[np.float64] = np.empty(0)
    symbols: NDArray[np.str_] = np.empty(0, str)

    @property
    def name(self) -> str:
        return self.recording.name

    def within(self, times_s: Any, *labels: str) -> NDArray[np.bool_]:
        """Whether each of some rising times lies in a stretch with one of the labels."""
        inside = np.zeros(len(times_s), bool)
        for start_s, end_s, label in self.spans:
            if label in labels:
                inside[slice(*np.searchsorted(times_s, [start_s, end_s]))] = True
        return inside


def mitdb(folder: Path) -> Iterator[Case]:
    """Two leads, with each beat's symbol and stretches such as `AFIB`, `P`, `VT` and `VFL`."""
    for header in sorted(folder.glob("*.hea")):
        path = str(header.with_suffix(""))
        record = wfdb.rdrecord(path)
        notes = wfdb.rdann(path, "atr")
        times_s = notes.sample / notes.fs
        symbols = np.array(notes.symbol)
        changes = np.flatnonzero(symbols == "+")
        ends_s = [*times_s[changes[1:]], record.sig_len / record.fs]
        spans = tuple(
            Span(times_s[at], end_s, notes.aux_note[at].strip("(\0"))
            for at, end_s in zip(changes, ends_s, strict=True)
        )
        is_beat = np.isin(symbols, BEAT_SYMBOLS)
        recording = _ecg(header.stem, record.p_signal.T, record.fs)
        held_out = header.stem in _MITDB_HELD_OUT
        yield Case(recording, held_out, "", spans, times_s[is_beat], symbols[is_beat])


def cudb(folder: Path) -> Iterator[Case]:
    """One lead, with stretches of `VF`, which here includes flutter."""
    spans = _spans(folder / "episodes.csv")
    for number, path in enumerate(sorted(folder.glob("*.npy"))):
        recording = _ecg(path.stem, _signals(path, 400), 250)
        yield Case(recording, number % 3 == 2, "", spans.get(path.stem, ()))


def vfdb(folder: Path) -> Iterator[Case]:
    """Two leads, with stretches such as `VF`, `VFL`, `VT`, `ASYS` and `NOISE`."""
    spans = _spans(folder / "rhythms.csv")
    for path in sorted(folder.glob("*.npy")):
        recording = _ecg(path.stem, _signals(path, 200), 250)
        yield Case(recording, path.stem in _VFDB_HELD_OUT, "", spans[path.stem])


def cinc2015(folder: Path) -> Iterator[Case]:
    """ECG and mostly PPG, up to an alarm. Its kind is the label; a true one has a span too.

    Close numbers can be one person, so blocks of 50 are held out, with the four on either side.
    """
    for row in _rows(folder / "labels.csv"):
        name = row["record"]
        number = int(row["record"][1:4])
        ecg_mv, *ppg = _signals(folder / f"{name}.npy", 200)[:, : ALARM_S * 250]
        recording = _ecg(name, [ecg_mv], 250)
        recording.tracks += [Track(KIND_PPG, pulse / 5, 250) for pulse in ppg]
        spans = (Span(ALARM_S - 10, ALARM_S, row["alarm"]),) if row["true"] == "1" else ()
        yield Case(recording, (number + 4) % 150 < 50 + 8, row["alarm"], spans)


def cinc2017(folder: Path) -> Iterator[Case]:
    """Hand-held strips, labelled `A` (atrial fibrillation), `N`, `O` (other) or `~` (noise)."""
    for number, row in enumerate(_rows(folder / "labels.csv")):
        recording = _ecg(row["record"], _signals(folder / f"{row['record']}.npy", 1000), 300)
        yield Case(recording, number % 3 == 2, row["label"])


def ltafdb(folder: Path) -> Iterator[Case]:
    """A day of beat intervals, with each beat's symbol and stretches such as `AFIB` and `N`."""
    spans = _spans(folder / "rhythms.csv")
    for number, path in enumerate(sorted(folder.glob("*.atr"))):
        notes = wfdb.rdann(str(path.with_suffix("")), "atr")
        is_beat = np.isin(notes.symbol, BEAT_SYMBOLS)
        beats_s = notes.sample[is_beat] / 128
        symbols = np.array(notes.symbol)[is_beat]
        recording = from_beats(path.stem, beats_s)
        yield Case(recording, number % 3 == 2, "", spans[path.stem], beats_s, symbols)


def gudb(folder: Path) -> Iterator[Case]:
    """Young people's beat intervals at rest and in exercise (Howell and Porr, 2018; CC BY 3.0)."""
    for number, person in enumerate(sorted(folder.glob("subject_*"))):
        for path in sorted(person.glob("*/annotation_cs.tsv")):
            beats_s = np.loadtxt(path) / 250
            recording = from_beats(f"{person.name}/{path.parent.name}", beats_s)
            yield Case(recording, number % 3 == 2, beats_s=beats_s)


def nsrdb(folder: Path) -> Iterator[Case]:
    """Two leads of well people's daily life."""
    for number, path in enumerate(sorted(folder.glob("*.npy"))):
        yield Case(_ecg(path.stem, _signals(path, 200), 128), number % 3 == 2)


def fieldwiz(folder: Path) -> Iterator[Case]:
    """A trail run in a shirt, and rest in belts, in counts. Score only."""
    for path in sorted(folder.glob("*.npy")):
        yield Case(_ecg(path.stem, _signals(path, 1), 250), path.stem.startswith("c"))


def ecg_artefact(folder: Path) -> Iterator[Case]:
    """Rest, arm movements, walking, running and squats on three electrodes. Score only."""
    for path in sorted(folder.glob("*.npy")):
        yield Case(_ecg(path.stem, _signals(path, 1), 500), int(path.stem[:2]) % 3 == 0)


def wrist_exercise(folder: Path) -> Iterator[Case]:
    """Walks, runs and a ride: chest ECG, with PPG and acceleration at the wrist."""
    for path in sorted(folder.glob("*.edf")):
        channels = np.array([signal.data for signal in edfio.read_edf(path).signals])[:, :-255]
        recording = _ecg(path.stem, channels[:1] / 1000, 256)
        recording.placement = "wrist"
        recording.tracks.append(Track(KIND_PPG, channels[1], 256))
        recording.tracks.append(Track(KIND_ACCELERATION, channels[5:8].T / STANDARD_GRAVITY, 256))
        yield Case(recording, path.stem[:2] in ("s5", "s9"))


def from_beats(name: str, beats_s: NDArray[np.float64]) -> Recording:
    """What a strap that sends only intervals would give."""
    return Recording([Track(KIND_BEAT_INTERVAL, 1000 * np.diff(beats_s), start_s=beats_s[0])], name)


def first_lead(recording: Recording) -> Recording:
    """The recording without its second sensors."""
    return Recording(recording.tracks[:1], recording.name)


def _ecg(name: str, leads_mv: Any, rate_hz: float) -> Recording:
    tracks = [Track(KIND_ECG, mv, rate_hz, name=f"lead_{n}") for n, mv in enumerate(leads_mv, 1)]
    return Recording(tracks, name)


def _signals(path: Path, counts_per_unit: float) -> NDArray[np.float64]:
    counts = np.atleast_2d(np.load(path).cumsum(-1, dtype="int16"))
    return np.where(counts == _MISSING, np.nan, counts / counts_per_unit)


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _spans(path: Path) -> dict[str, tuple[Span, ...]]:
    spans: dict[str, list[Span]] = {}
    for row in _rows(path):
        label = row.get("rhythm", "VF").replace("VFIB", "VF")
        span = Span(float(row["start_s"]), float(row["end_s"]), label)
        spans.setdefault(row["record"], []).append(span)
    return {record: tuple(found) for record, found in spans.items()}
