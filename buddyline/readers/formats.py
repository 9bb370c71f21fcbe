"""Recognises a file, folder or archive by its content, and reads it as one recording."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from buddyline.readers import archives, limits, polar
from buddyline.readers.actigraph import read_actilife
from buddyline.readers.apple_watch import read_apple_ecg
from buddyline.readers.arrays import named_table, skipped_rows
from buddyline.readers.e4 import read_e4
from buddyline.readers.edf import read_edf
from buddyline.readers.edf_header import is_edf
from buddyline.readers.errors import NotARecording, ReadError, quoted
from buddyline.readers.exported import RESULTS, is_result
from buddyline.readers.finishing import dated, finish
from buddyline.readers.fit import is_fit, read_fit
from buddyline.readers.layout import find_layout
from buddyline.readers.motion_loggers import is_logger_file, read_logger_file
from buddyline.readers.movesense import read_movesense
from buddyline.readers.one_line import read_one_line
from buddyline.readers.opensignals import read_opensignals
from buddyline.readers.options import ReadOptions
from buddyline.readers.parquet import read_parquet
from buddyline.readers.recording import Recording
from buddyline.readers.sensor_logger import read_sensor_logger
from buddyline.readers.shimmer import read_shimmer
from buddyline.readers.subsurface import read_dive_log, read_dive_profiles
from buddyline.readers.table import read_table
from buddyline.readers.text import head_lines
from buddyline.readers.together import join
from buddyline.readers.wfdb_records import is_header, read_wfdb, segment_headers
from buddyline.readers.workbooks import unpack_sheets
from buddyline.readers.xdf import read_xdf

_BINARY_FORMATS: tuple[
    tuple[Callable[[bytes], bool], Callable[[Path, ReadOptions], Recording]], ...
] = (
    (is_edf, read_edf),
    (is_fit, read_fit),
    (is_logger_file, read_logger_file),
    (lambda start: start.startswith(b"XDF:"), read_xdf),
    (lambda start: start.startswith(b"PAR1"), read_parquet),
)
_OTHER_FORMATS = {
    b"RDX": "an R data file. Save its table with write.csv",
    b"\x89HDF": "an HDF5 file. Export it as text or EDF",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook, or one with a password. Save it as xlsx or CSV",
    b"\xfd7zXZ": "packed with xz, as R data files also are. Unpack it, or save its table as CSV",
    b"BZh": "packed with bzip2. Unpack it first",
}


def read_recording(path: Path | str, options: ReadOptions | None = None) -> Recording:
    """Read a file, folder or zip. A `ReadError` names the path, the cause and the cure."""
    path = Path(path)
    options = replace(options or ReadOptions())  # A copy, with none of them used yet.
    try:
        return finish(_read_path(path, options), recording_name(path), options)
    except ReadError as error:
        raise type(error)(f"{path}: {error}") from error
    except OSError as error:
        raise ReadError(f"{path}: {error.strerror or error}.") from error


def read_arrays(
    data: Any, options: ReadOptions | None = None, name: str = "recording"
) -> Recording:
    """Read a DataFrame, an Arrow table or a dict of arrays, as a CSV of it would be read."""
    options = replace(options or ReadOptions())
    recording = read_table(*named_table(data), options)
    recording.notes += skipped_rows(data)
    return finish(dated(recording, options), name, options)


def read_at_rates(data: Any, rates_hz: Mapping[Any, float], options: ReadOptions) -> Recording:
    """Read a dict of arrays that begin together, each at its own rate."""
    if not isinstance(data, Mapping) or set(data) != set(rates_hz):
        raise ReadError("Rates by name need a dict of arrays, and a rate for each of its keys.")
    options = replace(options)
    whole = Recording([])
    for rate_hz in dict.fromkeys(rates_hz.values()):
        own = replace(options, rate_hz=limits.check_rate(rate_hz))
        columns = {key: values for key, values in data.items() if rates_hz[key] == rate_hz}
        part = read_table(*named_table(columns), own)
        whole.tracks += part.tracks
        whole.notes += part.notes
        whole.placement = whole.placement or part.placement
        options.used.update(own.used)
    return finish(whole, "recording", options)


def read_together(
    paths: Sequence[Path], options: ReadOptions, offsets_s: Mapping[str, float] | None = None
) -> Recording:
    """Read several devices' files as one recording, named after the first.

    `offsets_s` holds seconds to add to a device's clock, by its path, file name or stem.
    """
    options = replace(options)
    offsets_s = offsets_s or {}
    keys = [(str(path), path.name, recording_name(path)) for path in paths]
    for key in offsets_s:
        if not any(key.rstrip("/") in own for own in keys):
            raise ReadError(f"--offset names {quoted(key)}, which is none of the paths.")
    shifts_s = [sum(s for key, s in offsets_s.items() if key.rstrip("/") in own) for own in keys]
    parts = []
    for path in paths:
        try:
            parts.append(_read_path(path, options))
            _check_total(parts)
        except ReadError as error:
            raise type(error)(f"{path}: {error}") from error
        parts[-1].name = path.name
    return finish(join(parts, shifts_s), recording_name(paths[0]), options)


def recording_name(path: Path) -> str:
    """A folder's name, or a file's stem."""
    if path.is_dir():
        return path.resolve().name or "recording"
    stem = Path(path.stem).stem if path.suffix == ".gz" else path.stem
    return stem if stem.strip(".") else "recording"


def _read_path(path: Path, options: ReadOptions) -> Recording:
    if path.is_dir():
        return _read_folder(path, options, may_unzip=True)
    if header := _header_of(path):
        path = header
    if not path.exists():
        raise ReadError("There is no such file or folder.")
    if not path.is_file():
        raise ReadError("It is a pipe or a device. Save its content as a file first.")
    return _read_file(path, options, may_unzip=True)


def _header_of(path: Path) -> Path | None:
    """The WFDB header that a record's bare name, or its data or annotation file, stands for."""
    is_part = path.suffix in (".dat", ".atr", ".mat")
    header = path.with_suffix(".hea") if is_part else Path(f"{path}.hea")
    return header if (is_part or not path.exists()) and header.is_file() else None


def _read_folder(folder: Path, options: ReadOptions, *, may_unzip: bool) -> Recording:
    found = (p for p in folder.rglob("*") if not archives.is_clutter(p.relative_to(folder).parts))
    paths = sorted(islice((path for path in found if path.is_file()), limits.MAX_FILES + 1))
    if len(paths) > limits.MAX_FILES:
        raise ReadError(f"It holds more than the limit of {limits.MAX_FILES:,} files.")
    results = set(filter(is_result, paths))
    skipped = results | {own for path in paths for own in segment_headers(path)}
    parts: list[Recording] = []
    passed_over: dict[str, str] = {}
    for path in paths:
        name = path.relative_to(folder).as_posix()
        if (
            _header_of(path)
            or path in skipped
            or path.name == "info.txt"
            or not path.stat().st_size
        ):
            continue
        try:
            parts.append(_read_file(path, options, may_unzip=may_unzip))
        except NotARecording as error:
            passed_over[name] = str(error)
            continue
        except ReadError as error:
            raise ReadError(f"{quoted(name)}: {error}") from error
        parts[-1].name = name
        _check_total(parts)
        join(parts, one_device=True)  # A folder of many people is refused before all are read.
    reasons = [f"{quoted(name)} was passed over. {why}" for name, why in passed_over.items()]
    if results and not parts:
        reasons.insert(0, RESULTS)
    if not parts:
        raise NotARecording(" ".join(["It holds no recording.", *reasons[:3]]))
    recording = join(parts, one_device=True)
    recording.notes += reasons[:10]
    return recording


def _check_total(parts: Sequence[Recording]) -> None:
    limits.check_samples(sum(track.samples.size for part in parts for track in part.tracks))


def _read_file(path: Path, options: ReadOptions, *, may_unzip: bool) -> Recording:
    limits.check_file_size(path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(256)
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise NotARecording(f"It is {what}.")
    if start.startswith((*archives.ZIP_STARTS, archives.GZIP_START)):
        with TemporaryDirectory(prefix="buddyline-") as scratch:
            return _read_packed(path, start, Path(scratch), options, may_unzip=may_unzip)
    for is_format, read in _BINARY_FORMATS:
        if is_format(start):
            return dated(read(path, options), options)
    return dated(read_dive_log(path, start, options) or _read_text(path, options), options)


def _read_packed(
    path: Path, start: bytes, scratch: Path, options: ReadOptions, *, may_unzip: bool
) -> Recording:
    """Workbooks and ActiGraph's files are zips too, and may themselves lie in an archive."""
    sizes = archives.zip_sizes(path) if start.startswith(archives.ZIP_STARTS) else None
    if sizes and "xl/workbook.xml" in sizes:
        sheets = unpack_sheets(path, scratch)
        if len(sheets) == 1:
            return _read_file(sheets[0].rename(scratch / path.name), options, may_unzip=False)
        return _read_folder(scratch, options, may_unzip=False)
    if sizes and {"log.bin", "info.txt"} <= sizes.keys():
        return dated(read_logger_file(path, options, sizes["log.bin"]), options)
    if sizes and not sizes.keys().isdisjoint(("[Content_Types].xml", "content.xml")):
        raise NotARecording(
            "It is an office document of a kind that is not read. Save it as xlsx or CSV."
        )
    if not may_unzip:
        raise NotARecording("It is an archive within an archive. Unpack the outer one first.")
    if sizes is None:
        return _read_file(archives.unpack_gzip(path, scratch), options, may_unzip=False)
    archives.unpack_zip(path, scratch)
    return _read_folder(scratch, options, may_unzip=False)


def _read_text(path: Path, options: ReadOptions) -> Recording:
    lines = head_lines(path)
    if is_header(path, lines):
        return read_wfdb(path, options)
    recording = (
        read_opensignals(path, lines, options)
        or polar.read_hrm(path, lines)
        or polar.read_markers(path, lines)
        or read_apple_ecg(path, lines, options)
        or read_actilife(path, lines, options)
        or read_e4(path, lines, options)
        or read_one_line(lines, options)
    )
    if recording:
        return recording
    layout = find_layout(lines)
    return (
        read_shimmer(path, layout, options)
        or polar.read_logger(path, layout, options)
        or read_dive_profiles(path, layout, options)
        or read_sensor_logger(path, layout, options)
        or read_movesense(path, lines, layout, options)
        or read_table(path, layout, options)
    )
