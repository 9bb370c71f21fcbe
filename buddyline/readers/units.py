"""Puts a channel into its kind's default unit, judging from the values unless the user gave one."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.readers.columns import Source
from buddyline.readers.errors import ReadError, quoted
from buddyline.readers.names import CHANNEL_NAMES
from buddyline.readers.recording import Track
from buddyline.readers.shapes import windows
from buddyline.stage.channels import UNITS, WBGT, WBGT_RANGE_C, unit_conversion
from buddyline.v1 import frames_pb2 as pb

Sizes = dict[str, tuple[float, float]]

_TEMPERATURES: Sizes = {"c": (-5, 50), "f": (45, 115), "k": (270, 325)}
_USUAL_SIZES: dict[int, Sizes] = {
    pb.KIND_ACCELERATION: {"g": (0.5, 2.5), "m/s2": (7, 20), "mg": (800, 1400)},
    pb.KIND_SKIN_TEMPERATURE: _TEMPERATURES,
    pb.KIND_BODY_TEMPERATURE: _TEMPERATURES,
    pb.KIND_WATER_TEMPERATURE: {"c": (-5, 40), "f": (27, 105), "k": (268, 315)},
    pb.KIND_EDA: {"us": (0, 100)},
    pb.KIND_GYROSCOPE: {},
}
"""The median size of a worn sensor's values in each unit. Other kinds assume their default."""
_GRAVITIES: Sizes = {"g": (0.8, 1.2), "m/s2": (8, 12), "mg": (800, 1200)}
_QRS_HEIGHTS: Sizes = {"uv": (400, 10_000), "mv": (0.2, 10), "v": (0.0002, 0.01)}
_POSSIBLE_QRS_MV = (0.01, 100)
_PEAKED = 4.5
"""The kurtosis of an ECG with beats is above this. Noise has 3, and hum less."""
_FULL_FRACTION = 1.005
_FILE_UNITS: dict[int, dict[str, float]] = {
    pb.KIND_EDA: {"s": 1e6, "kohm": 1e-3, "ohm": 1e-6},
    pb.KIND_DEPTH: {"cm": 0.01, "mm": 0.001},
}
"""Scales of units that files have and frames do not. Resistances become megohms, then inverted."""
_COUNTS_PER_G = [2**bits for bits in range(5, 15)]


def in_default_unit(tracks: list[Track], source: Source, notes: list[str]) -> list[Track]:
    """Convert one channel's tracks in place. A channel of unknown unit is left out, with a note."""
    kind = source.meaning.kind
    if (kind, source.meaning.name) == (pb.KIND_AUX, WBGT):
        return _wbgt_in_celsius(tracks, source, notes)
    unit = source.meaning.unit
    label = quoted(source.label)
    units = [*UNITS.get(kind, ()), *_FILE_UNITS.get(kind, ())]
    units += ["1/256g"] * (kind == pb.KIND_ACCELERATION)
    cure = f"--unit {CHANNEL_NAMES[kind]}={'|'.join(units)}"
    longest = max(tracks, key=lambda track: len(track.samples))
    if kind in _USUAL_SIZES and unit in ("", "counts"):
        unit = _fitting(_USUAL_SIZES[kind], _median_size(longest.samples)) or _counts(longest)
        if not unit:
            notes.append(f"{label} is not used, as its unit is unknown. Give {cure}.")
            return []
        notes.append(f"{label} states no unit. Its values were taken as {unit}.")
    elif kind == pb.KIND_DEPTH and not unit:
        notes.append(f"{label} states no unit, and was taken as metres. If not, give {cure}.")
    elif likely := _likelier_unit(longest, unit):
        if source.is_unit_given:
            notes.append(f"{label} is read as {unit} but looks like {likely}. If so, give {cure}.")
        else:
            stated = unit or next(iter(UNITS[kind]))
            notes.append(
                f"The values of {label} do not fit the unit {stated}, and were taken as {likely}. "
                f"If that is wrong, give {cure}."
            )
            unit = likely
    conversion = _conversion(kind, unit)
    if conversion is None:
        fault = f"{label} is in {quoted(unit)}, which is no unit for it"
        if source.is_unit_given or source.is_kind_given:
            raise ReadError(f"{fault}. Give {cure}.")
        notes.append(
            f"{fault}, so it is not used. Give {cure}, or say what it holds with --column."
        )
        return []
    if kind == pb.KIND_DEPTH and _is_height(longest.samples * conversion[0]):
        notes.append(f"{label} is negative under water. Its sign was changed.")
        conversion = -conversion[0], 0.0
    if conversion != (1.0, 0.0):
        for track in tracks:
            track.samples *= conversion[0]
            track.samples += conversion[1]
    for track in tracks if kind == pb.KIND_EDA and unit.endswith("ohm") else ():
        np.reciprocal(track.samples, out=track.samples, where=track.samples > 0)
    return tracks


def _conversion(kind: int, unit: str) -> tuple[float, float] | None:
    if kind == pb.KIND_ACCELERATION and (counts := re.fullmatch(r"1/([1-9]\d{0,5}) ?g", unit)):
        return 1 / int(counts[1]), 0.0
    if scale := _FILE_UNITS.get(kind, {}).get(unit):
        return scale, 0.0
    return unit_conversion(kind, "" if unit == "counts" else unit)


def _counts(track: Track) -> str:
    """The unit of an accelerometer's raw counts, in which gravity is a power of two."""
    pull = gravity(track) if track.kind == pb.KIND_ACCELERATION else 0.0
    return next((f"1/{count}g" for count in _COUNTS_PER_G if abs(pull / count - 1) < 0.1), "")


def gravity(acceleration: Track) -> float:
    """The usual size of its mean over two seconds, in which movement cancels out."""
    parts = windows(acceleration.samples, max(1, round(2 * acceleration.rate_hz)))
    return _median_size(parts.mean(axis=1))


def _likelier_unit(track: Track, unit: str) -> str:
    """Another unit, if the values fit it and cannot be in their own."""
    kind = track.kind
    if (kind, unit) == (pb.KIND_EDA, "s"):  # A wrong encoding makes `?S` of `µS`.
        return "us" * (_median_size(track.samples) > 1e-3)
    if unit_conversion(kind, unit) is None:
        return ""
    if kind == pb.KIND_ECG:
        return _likelier_ecg_unit(track, unit)
    if kind in (pb.KIND_SPO2, pb.KIND_BATTERY):
        read = track.samples[track.samples > 0]
        is_fraction = len(read) and np.quantile(read, 0.9) <= _FULL_FRACTION
        is_nearly_flat = kind == pb.KIND_BATTERY and np.all(read == 1)
        likely = "fraction" if is_fraction and not is_nearly_flat else "%"
        return likely if len(read) and likely != (unit or "%") else ""
    sizes = _USUAL_SIZES.get(kind, {})
    size = _median_size(track.samples) if unit in sizes else np.nan
    if unit not in sizes or sizes[unit][0] <= size <= sizes[unit][1]:
        return ""
    likely = (
        _fitting(_GRAVITIES, gravity(track)) or _counts(track)
        if kind == pb.KIND_ACCELERATION
        else _fitting(sizes, size)
    )
    return likely if likely != unit else ""


def _likelier_ecg_unit(track: Track, unit: str) -> str:
    """Only beats show the scale: a flat line's noise must never be taken for an ECG in volts."""
    parts = windows(track.samples, max(1, round(3 * track.rate_hz)))
    if unit == "counts" or not len(parts):
        return ""
    height = float(np.median(np.ptp(parts, axis=1)))
    height_mv = height * UNITS[pb.KIND_ECG].get(unit, (1.0, 0.0))[0]
    if height_mv > _POSSIBLE_QRS_MV[1]:
        is_centred = abs(np.median(parts)) < height / 2
        likely = (is_centred and _fitting(_QRS_HEIGHTS, height)) or "counts"
        return likely if unit else ""  # Without a unit, large values are counts as a rule.
    squares = (parts - parts.mean(axis=1, keepdims=True)) ** 2
    is_peaked = (squares**2).mean(axis=1) > _PEAKED * squares.mean(axis=1) ** 2
    is_too_small = height_mv < _POSSIBLE_QRS_MV[0] and is_peaked.mean() > 0.5
    has_detail = len(np.unique(parts[len(parts) // 2])) > 20  # Not a last digit that flickers.
    return _fitting(_QRS_HEIGHTS, height) if is_too_small and has_detail else ""


def _is_height(depths_m: NDArray[Any]) -> bool:
    return bool(np.any(depths_m < -2) and not np.any(depths_m > 1))


def _fitting(sizes: Sizes, size: float) -> str:
    return next((unit for unit, (low, top) in sizes.items() if low <= size <= top), "")


def _wbgt_in_celsius(tracks: list[Track], source: Source, notes: list[str]) -> list[Track]:
    for track in tracks if source.meaning.unit == "f" else ():
        track.samples = (track.samples - 32) * 5 / 9
    size = _median_size(max(tracks, key=lambda track: len(track.samples)).samples)
    if size > WBGT_RANGE_C[1]:
        cause = f"about {size:.0f} is no WBGT in Celsius. If it is in Fahrenheit, call it wbgt_f."
        notes.append(f"{quoted(source.label)} is not used: {cause}")
        return []
    return tracks


def _median_size(samples: NDArray[Any]) -> float:
    some = samples[:: len(samples) // 5000 + 1].astype(float)
    sizes = np.linalg.norm(some, axis=1) if some.ndim > 1 else some
    known = sizes[np.isfinite(sizes)]
    return float(np.median(known)) if len(known) else np.nan
