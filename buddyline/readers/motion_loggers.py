"""The binary files of Axivity, GENEActiv and ActiGraph loggers, read by the `actfast` package."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.readers import limits
from buddyline.readers.errors import NotARecording, ReadError
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording
from buddyline.readers.table import read_timed

NO_PLACEMENT = "It does not say where it was worn. Unless on the chest, it needs --placement."
_AXIVITY = b"MD\xfc\x03"
_GENEACTIV = b"Device Identity"
_COLUMNS = {"acceleration": "acc_{}_g", "gyroscope": "gyro_{}_dps"}
_PLACEMENTS = {"wrist": "wrist", "hip": "waist", "waist": "waist", "chest": "chest"}
_LARGEST_RATE_ERROR = 0.1
_DECIMAL_COMMA = re.compile(rb"^([A-Za-z ]+: ?-?\d+),(?=\d)", re.MULTILINE)
_HEAD_BYTES = 2**14


def is_logger_file(start: bytes) -> bool:
    return start.startswith((_AXIVITY, _GENEACTIV))


def read_logger_file(path: Path, options: ReadOptions, unpacked_bytes: int = 0) -> Recording:
    """Read the motion. The temperature in these files is the device's own, and is not used."""
    with path.open("rb") as file:
        start = file.read(len(_GENEACTIV))
    # The library loads all of it. A GENEActiv writes its samples as text.
    limits.check_samples(
        (unpacked_bytes or path.stat().st_size) // (4 if start == _GENEACTIV else 2)
    )
    try:
        found = _load(path, is_text=start == _GENEACTIV)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Rust is no `Exception`.
        raise ReadError(f"This logger's file is damaged: {error}. Copy it again.") from error
    series = next((own for own in found["timeseries"].values() if "acceleration" in own), None)
    if series is None or not len(series["datetime"]):
        raise NotARecording("It holds no acceleration that can be read. Export it as raw CSV.")
    times_s = series["datetime"] / 1e9
    if start.startswith(_AXIVITY):
        _stretch_blocks(times_s, len(found["timeseries"]["low_frequency"]["datetime"]))
    columns = {
        name.format(axis): series[sensor][:, index]
        for sensor, name in _COLUMNS.items()
        if sensor in series
        for index, axis in enumerate("xyz")
    }
    recording = read_timed(times_s, columns, options)
    recording.local_clock = True
    if faults := found["warnings"]:
        recording.notes.append(f"Damaged places: {len(faults):,}. The first: {faults[0][:200]}.")
    worn_at = found["metadata"].get("Subject Info", {}).get("Device Location Code", "").lower()
    recording.placement = next((own for word, own in _PLACEMENTS.items() if word in worn_at), None)
    if not recording.placement:
        recording.notes.append(NO_PLACEMENT)
    return recording


def _load(path: Path, *, is_text: bool) -> Any:
    """A GENEActiv's rate may have a decimal comma, which the library would take for 1 Hz."""
    import actfast

    with path.open("rb") as file, TemporaryDirectory(prefix="buddyline-") as scratch:
        if is_text and _DECIMAL_COMMA.search(file.read(_HEAD_BYTES)):
            file.seek(0)
            path = Path(scratch) / "points.bin"
            with path.open("wb") as copy:
                copy.writelines(_DECIMAL_COMMA.sub(rb"\1.", line) for line in file)
        return actfast.read(path, lenient=True)


def _stretch_blocks(times_s: NDArray[np.float64], count: int) -> None:
    """An Axivity's true rate is some percent off, so make each block last until the next begins."""
    if count < 2 or len(times_s) % count or len(times_s) < 2 * count:
        return
    blocks_s = times_s.reshape(count, -1)
    starts_s = blocks_s[:, :1].copy()
    stated_s = (blocks_s[0, -1] - blocks_s[0, 0]) * blocks_s.shape[1] / (blocks_s.shape[1] - 1)
    ratios = np.diff(starts_s, axis=0, append=np.inf) / stated_s
    follows = np.abs(ratios - 1) < _LARGEST_RATE_ERROR
    usual = np.median(ratios[follows]) if follows.any() else 1.0
    blocks_s -= starts_s
    blocks_s *= np.where(follows, ratios, usual)
    blocks_s += starts_s
