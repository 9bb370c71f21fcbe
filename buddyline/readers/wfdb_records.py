"""PhysioNet's WFDB records, read by the `wfdb` package."""

import re
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from buddyline.readers import limits
from buddyline.readers.columns import Source, select
from buddyline.readers.errors import ReadError, quoted
from buddyline.readers.names import Meaning, recognise
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording, Track
from buddyline.readers.text import text_lines
from buddyline.readers.units import in_default_unit
from buddyline.v1.frames_pb2 import KIND_ECG

TRACK_FRAMES = 2**20
MAX_HEADER_CHARACTERS = 1_000_000
_BITS = {"8": 8, "80": 8, "16": 16, "61": 16, "160": 16, "24": 24, "32": 32, "212": 12}
_RECORD_LINE = re.compile(r"[-\w]+(/\d+)?[ \t]+\d+([ \t]+\d.*)?")
_SIGNAL_LINE = re.compile(r"(\S+\.[a-zA-Z]\w*|~|[-\w]+_layout)[ \t]+\d+.*")


def is_header(path: Path, lines: list[str]) -> bool:
    """Whether these lines are those of a `.hea` file."""
    lines = [line.strip() for line in lines if line.strip() and not line.startswith("#")]
    if not lines or not _RECORD_LINE.fullmatch(lines[0]):
        return False
    return path.suffix == ".hea" or (len(lines) > 1 and bool(_SIGNAL_LINE.fullmatch(lines[1])))


def read_wfdb(path: Path, options: ReadOptions) -> Recording:
    """Read the record of a header file. Its data files lie beside it."""
    import wfdb

    if path.suffix != ".hea":
        raise ReadError("It is a WFDB header. Give it the ending .hea, beside its data file.")
    # The library would read and match all of it first, however long.
    if sum(map(len, text_lines(path))) > MAX_HEADER_CHARACTERS:
        raise ReadError(f"This WFDB header is longer than {MAX_HEADER_CHARACTERS:,} characters.")
    stem = str(path.resolve().with_suffix(""))
    try:
        return _read(wfdb, stem, options)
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


def _read(wfdb: Any, stem: str, options: ReadOptions) -> Recording:
    header = wfdb.rdheader(stem)
    if isinstance(header, wfdb.MultiRecord):
        raise ReadError("It is a WFDB record of several segments. Give the segments' own headers.")
    if not header.n_sig:
        raise ReadError("This WFDB header lists no signals.")
    limits.check_channels(header.n_sig)
    labels = [name or f"signal {index + 1}" for index, name in enumerate(header.sig_name)]
    known = {0: Meaning(KIND_ECG)} if _is_unnamed_ecg(labels, header.units) else None
    selection = select(labels, options, header.units, known, has_intervals=False)
    recording = Recording([], notes=selection.notes)
    frames = _whole_frames(header, Path(stem).parent, recording.notes)
    wanted = sorted(index for source in selection.channels for index in source.columns)
    rates_hz = {i: limits.check_rate(float(header.fs * header.samps_per_frame[i])) for i in wanted}
    limits.check_duration(frames / header.fs)
    limits.check_samples(frames * sum(header.samps_per_frame[index] for index in wanted))
    tracks: dict[Source, list[Track]] = {source: [] for source in selection.channels}
    size = TRACK_FRAMES if header.sig_len and "8" not in header.fmt else max(frames, 1)
    for first in range(0, frames, size):
        stop = min(first + size, frames) if header.sig_len else None
        part = wfdb.rdrecord(stem, first, stop, wanted, smooth_frames=False)
        signals = dict(zip(wanted, part.e_p_signal, strict=True))
        for source, own in tracks.items():
            samples = np.stack([signals[index] for index in source.columns], 1, dtype=np.float32)
            own.append(source.track(samples, rates_hz[source.columns[0]], first / header.fs))
    for source, own in tracks.items():
        if source.meaning.unit == "mv" and source.meaning.kind != KIND_ECG:  # WFDB's default.
            source = replace(source, meaning=replace(source.meaning, unit=""))
        recording.tracks += in_default_unit(own, source, recording.notes)
    if header.base_date and header.base_time:
        recording.start_us = round(header.base_datetime.replace(tzinfo=UTC).timestamp() * 1e6)
        recording.local_clock = True
    return recording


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
