"""Puts a channel into its kind's default unit, judging from the values where none is stated."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.readers.columns import Source
from buddyline.readers.errors import ReadError, quoted
from buddyline.readers.names import CHANNEL_NAMES
from buddyline.readers.recording import Track
from buddyline.stage.channels import UNITS, unit_conversion
from buddyline.v1 import frames_pb2 as pb

_TEMPERATURES: dict[str, tuple[float, float]] = {"c": (-5, 50), "f": (60, 115), "k": (270, 325)}
_USUAL_SIZES: dict[int, dict[str, tuple[float, float]]] = {
    pb.KIND_ACCELERATION: {"g": (0.5, 2.5), "m/s2": (7, 20), "mg": (800, 1400)},
    pb.KIND_SKIN_TEMPERATURE: _TEMPERATURES,
    pb.KIND_BODY_TEMPERATURE: _TEMPERATURES,
    pb.KIND_WATER_TEMPERATURE: {"c": (-5, 40), "f": (40, 105), "k": (268, 315)},
    pb.KIND_EDA: {"us": (0, 100)},
    pb.KIND_GYROSCOPE: {},
}
"""The median size of a worn sensor's values in each unit. Other kinds assume their default."""


def in_default_unit(tracks: list[Track], source: Source, notes: list[str]) -> list[Track]:
    """Convert one channel's tracks in place. A channel of unknown unit is left out, with a note."""
    if not tracks:
        return []
    kind = source.meaning.kind
    unit = source.meaning.unit
    label = quoted(source.label)
    cure = f"--unit {CHANNEL_NAMES[kind]}={'|'.join(UNITS.get(kind, ()))}"
    if kind in _USUAL_SIZES:
        size = _median_size(max(tracks, key=lambda track: len(track.samples)).samples)
        likely = next((u for u, (low, top) in _USUAL_SIZES[kind].items() if low <= size <= top), "")
        if unit in ("", "counts"):
            if not likely:
                notes.append(f"{label} is not used, as its unit is unknown. Give {cure}.")
                return []
            notes.append(f"{label} states no unit. Its values were taken as {likely}.")
            unit = likely
        elif likely not in ("", unit) and kind != pb.KIND_EDA:
            notes.append(f"{label} is read as {unit} but looks like {likely}. If so, give {cure}.")
    conversion = unit_conversion(kind, "" if unit == "counts" else unit)
    if conversion is None:
        raise ReadError(f"{label} is in {quoted(unit)}, which is no unit for it. Give {cure}.")
    if conversion != (1.0, 0.0):
        for track in tracks:
            track.samples *= conversion[0]
            track.samples += conversion[1]
    return tracks


def _median_size(samples: NDArray[Any]) -> float:
    some = samples[:: len(samples) // 5000 + 1].astype(float)
    sizes = np.linalg.norm(some, axis=1) if some.ndim > 1 else some
    known = sizes[np.isfinite(sizes)]
    return float(np.median(known)) if len(known) else np.nan
