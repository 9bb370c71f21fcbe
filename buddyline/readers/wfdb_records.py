"""PhysioNet's WFDB records, read by the `wfdb` package."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC
from fractions import Fraction
from itertools import accumulate
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import numpy as np

from buddyline.readers import limits
from buddyline.readers.claims import checked
from buddyline.readers.columns import Source, select
from buddyline.readers.errors import NotARecording, ReadError, quoted
from buddyline.readers.names import Meaning, recognise
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording, Track
from buddyline.readers.text import text_lines
from buddyline.v1.frames_pb2 import KIND_ECG

TRACK_FRAMES = 2**20
MAX_HEADER_CHARACTERS = 1_000_000
_BITS: dict[str, Fraction | int] = {
    "8": 8,
    "80": 8,
    "16": 16,
    "61": 16,
    "160": 16,
    "24": 24,
    "32": 32,
    "212": 12,
}
_BITS |= {"310": Fraction(32, 3), "311": Fraction(32, 3)}
_ASCII = str.maketrans({"\u00b5": "u", "\u03bc": "u", "\u00b2": "2", "\u03a9": "ohm"})
_MOST_NOTES = 20
_RECORD_LINE = re.compile(r"[-\w]+(/\d+)?[ \t]+\d+([ \t]+\d.*)?")
_SIGNAL_LINE = re.compile(r"(\S+\.[a-zA-Z]\w*|~|[-\w]+_layout)[ \t]+\d+.*")


def is_header(path: Path, lines: list[str]) -> bool:
    """Whether these lines are those of a `.hea` file."""
    lines = [line.strip() for line in lines if line.strip() and not line.startswith("#")]
    if not lines or not _RECORD_LINE.fullmatch(lines[0]):
        return False
    return path.suffix == ".hea" or (len(lines) > 1 and bool(_SIGNAL_LINE.fullmatch(lines[1])))


def segment_headers(path: Path) -> list[Path]:
    """The headers that belong to this one, if it is that of a record in segments."""
    if path.suffix != ".hea" or path.stat().st_size > MAX_HEADER_CHARACTERS:
        return []
    first, *others = _header_lines(path) or [""]
    names = [line.split()[0] for line in others if re.match(r"[-\w]+/", first)]
    return [path.parent / f"{name}.hea" for name in names]


def read_wfdb(path: Path, options: ReadOptions) -> Recording:
    """Read the record of a header file. Its data files lie beside it."""
    import wfdb

    if path.suffix != ".hea":
        raise ReadError("It is a WFDB header. Give it the ending .hea, beside its data file.")
    try:
        with TemporaryDirectory(prefix="buddyline-") as scratch:
            return _read(_Record(wfdb, path.resolve(), Path(scratch)), options)
    except FileNotFoundError as error:
        missing = Path(error.filename or str(error)).name
        raise ReadError(f"Its header names {quoted(missing)}, which is not beside it.") from None
    except ReadError:
        raise
    except Exception as error:  # The library raises all kinds, also a bare Exception.
        raise ReadError(
            "This WFDB record is damaged. Its header must have a whole line for each signal, "
            "and match its data file. Copy the record again."
        ) from error


class _Record:
    """A record, which the library reads through a copy of its header in a scratch folder.

    On its own it would drop the µ of `µV`, and take a length of 0, which means unknown, for none.
    """

    def __init__(self, wfdb: Any, path: Path, scratch: Path) -> None:
        self._wfdb = wfdb
        self._lines = _header_lines(path)
        self._copy = scratch / "record.hea"
        self.folder = path.parent
        self._copy.write_text("\n".join(self._lines), "ascii", "ignore")
        self.header = wfdb.rdheader(str(scratch / "record"))

    def segment(self, name: str) -> "_Record":
        return _Record(
            self._wfdb, self.folder / f"{name}.hea", Path(mkdtemp(dir=self._copy.parent))
        )

    def pieces(self, frames: int, signals: list[int]) -> Iterator[tuple[int, dict[int, Any]]]:
        """The first frame of each stretch, and its samples by signal."""
        fields = self._lines[0].split()
        record_line = " ".join([*fields[:2], str(self.header.fs), str(frames)])
        self._copy.write_text("\n".join([record_line, *self._lines[1:]]), "ascii", "ignore")
        for name in {*self.header.file_name} - {"~"}:
            self._copy.with_name(name).symlink_to(self.folder / name)
        size = max(frames, 1) if "8" in self.header.fmt else TRACK_FRAMES  # 8 holds differences.
        stem = str(self._copy.with_suffix(""))
        for first in range(0, frames, size):
            stop = min(first + size, frames)
            part = self._wfdb.rdrecord(stem, first, stop, signals, smooth_frames=False)
            yield first, dict(zip(signals, part.e_p_signal, strict=True))


def _header_lines(path: Path) -> list[str]:
    if sum(map(len, text_lines(path))) > MAX_HEADER_CHARACTERS:
        raise ReadError(f"This WFDB header is longer than {MAX_HEADER_CHARACTERS:,} characters.")
    lines = (line.strip().translate(_ASCII) for line in text_lines(path))
    return [line for line in lines if line and not line.startswith("#")]


def _read(record: _Record, options: ReadOptions) -> Recording:
    header = record.header
    recording = Recording([])
    read = _segment_tracks if hasattr(header, "seg_name") else _tracks
    recording.tracks = read(record, options, recording.notes)
    if header.base_date and header.base_time:
        recording.start_us = round(header.base_datetime.replace(tzinfo=UTC).timestamp() * 1e6)
        recording.local_clock = True
    return recording


def _segment_tracks(record: _Record, options: ReadOptions, notes: list[str]) -> list[Track]:
    """Each segment has its own signals and gains. One named `~`, or without any known, is a gap."""
    header = record.header
    limits.check_duration(sum(header.seg_len) / header.fs)
    names = record.segment(header.seg_name[0]).header.sig_name if not header.seg_len[0] else None
    tracks: list[Track] = []
    own_notes: list[str] = []
    starts = accumulate(header.seg_len, initial=0)
    for name, length, first in zip(header.seg_name, header.seg_len, starts, strict=False):
        if name == "~" or not length:
            continue
        try:
            own = _tracks(record.segment(name), options, own_notes, names)
        except NotARecording as error:
            own_notes.append(f"A segment is a gap. {error}")
            continue
        tracks += [replace(track, start_s=track.start_s + first / header.fs) for track in own]
        limits.check_samples(sum(track.samples.size for track in tracks))
    if gaps := header.seg_name.count("~"):
        notes.append(f"Gaps between its segments: {gaps:,}.")
    notes += list(dict.fromkeys(own_notes))[:_MOST_NOTES]
    return tracks


def _tracks(
    record: _Record, options: ReadOptions, notes: list[str], layout: list[str] | None = None
) -> list[Track]:
    """`layout` names all signals of the record, if this is a segment with only some."""
    header = record.header
    if not header.n_sig:
        raise ReadError("This WFDB header lists no signals.")
    limits.check_channels(header.n_sig)
    labels = [name or f"signal {index + 1}" for index, name in enumerate(header.sig_name)]
    known = {0: Meaning(KIND_ECG)} if _is_unnamed_ecg(labels, header.units) else None
    numbers = [layout.index(name) + 1 for name in header.sig_name] if layout else ()
    selection = select(labels, options, header.units, known, has_intervals=False, numbers=numbers)
    notes += selection.notes
    frames = _whole_frames(header, record.folder, notes)
    wanted = sorted(index for source in selection.channels for index in source.columns)
    rates_hz = {i: limits.check_rate(float(header.fs * header.samps_per_frame[i])) for i in wanted}
    limits.check_duration(frames / header.fs)
    limits.check_samples(frames * sum(header.samps_per_frame[index] for index in wanted))
    pieces: dict[Source, list[Track]] = {source: [] for source in selection.channels}
    for first, signals in record.pieces(frames, wanted):
        for source, own in pieces.items():
            samples = np.stack([signals[index] for index in source.columns], 1, dtype=np.float32)
            own.append(source.track(samples, rates_hz[source.columns[0]], first / header.fs))
    tracks = []
    for source, own in pieces.items():
        if source.meaning.unit == "mv" and source.meaning.kind != KIND_ECG:  # WFDB's default.
            source = replace(source, meaning=replace(source.meaning, unit=""))
        tracks += checked(own, source, notes)
    return tracks


def _is_unnamed_ecg(labels: list[str], units: list[str]) -> bool:
    """Leads go by many names, such as `I` or `CM5`. A first signal in mV is one, if no other is."""
    meanings = [recognise(label) for label in labels]
    has_ecg = any(meaning and meaning.kind == KIND_ECG for meaning in meanings)
    is_lead = re.fullmatch(r"i|v|(cm|cc|cs|ml|mv|d)\d|signal 1|record .*", labels[0].lower())
    return not has_ecg and units[0].lower() == "mv" and bool(is_lead)


def _whole_frames(header: Any, folder: Path, notes: list[str]) -> int:
    """The frames that the data files hold, which may be fewer than the header states."""
    frames: int | None = header.sig_len
    for name in dict.fromkeys(header.file_name):
        signals = [index for index, file in enumerate(header.file_name) if file == name]
        if header.fmt[signals[0]] in _BITS:
            limits.check_file_size((folder / name).stat().st_size)
            bits = sum(_BITS[header.fmt[i]] * header.samps_per_frame[i] for i in signals)
            size = (folder / name).stat().st_size - (header.byte_offset[signals[0]] or 0)
            held = max(0, size * 8 // bits)
            if frames and held < frames:
                notes.append(
                    f"{quoted(name)} holds {held:,} of the {frames:,} samples that the header "
                    "states. Only those were read."
                )
            frames = min(frames or held, held)
    return frames or 0
