"""Checks that a channel's values are what its name claims. One that fails is left out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.readers.columns import NO_MOTION, Source
from buddyline.readers.errors import quoted
from buddyline.readers.names import CHANNEL_NAMES
from buddyline.readers.no_reading import NoReadings
from buddyline.readers.recording import Track
from buddyline.readers.shapes import pulses
from buddyline.readers.units import gravity, in_default_unit
from buddyline.stage.channels import UNITS
from buddyline.v1 import frames_pb2 as pb

_POSSIBLE: dict[int, tuple[float, float]] = {
    pb.KIND_HEART_RATE: (10, 350),
    pb.KIND_SPO2: (10, 100.5),
    pb.KIND_SKIN_TEMPERATURE: (-5, 50),
    pb.KIND_BODY_TEMPERATURE: (10, 46),
    pb.KIND_WATER_TEMPERATURE: (-5, 50),
    pb.KIND_EDA: (-1, 100),
    pb.KIND_DEPTH: (-5, 400),
    pb.KIND_BATTERY: (0, 100.5),
}
"""In the default unit. Zero is possible too: it means no contact."""
_LEAST_POSSIBLE_SHARE = 0.1
"""A probe may be off for most of a recording, and what it read in the rest still counts."""
_LEAST_GRAVITY_G = 0.3
_MOST_GRAVITY_G = 3.0
_MOST_SIEMENS = 1e-4
_BREATHS_PER_MIN = (4, 70)
_CELL_VOLTS = (2.5, 4.5)


def checked(tracks: list[Track], source: Source, notes: list[str]) -> list[Track]:
    """One channel's tracks in its default unit, with gaps for what is no reading."""
    if not tracks:
        return []
    codes = NoReadings(source)
    for track in tracks:
        codes.blank(track.samples)
    own = codes.notes()
    if all(np.isnan(track.samples).all() for track in tracks):
        notes += [*own, f"{quoted(source.label)} holds no values."]
        return []
    tracks = in_default_unit(tracks, source, own)
    if tracks and (misfit := _misfit(tracks, source) or _blank_impossible(tracks, source, own)):
        notes.append(f"{quoted(source.label)} is not used: {misfit}")
        return []
    notes += own
    return tracks


def _misfit(tracks: list[Track], source: Source) -> str:
    kind = source.meaning.kind
    longest = max(tracks, key=lambda track: len(track.samples))
    samples = longest.samples
    for axis, label in enumerate(source.axis_labels if samples.ndim > 1 else ()):
        if all(np.isnan(track.samples[:, axis]).all() for track in tracks):
            return f"{quoted(label)} holds no values.{NO_MOTION * (kind == pb.KIND_ACCELERATION)}"
    if source.is_kind_given:
        return ""
    own = f"If it is what its name says, give {source.option(CHANNEL_NAMES[kind])}."
    if kind in (pb.KIND_HEART_RATE, pb.KIND_SPO2) and pulses(samples, longest.rate_hz):
        return f"it is a wave, not a reading. For a pulse wave, give {source.option('ppg')}. {own}"
    if kind == pb.KIND_BREATHING and _is_breath_rate(samples, longest.rate_hz):
        return f"it looks like breaths a minute, and only a breathing wave can be read. {own}"
    if kind == pb.KIND_BATTERY and not source.is_unit_given and _is_in_volts(samples):
        return "it looks like volts. If it is the charge, give --unit battery=%."
    if kind == pb.KIND_ACCELERATION and not source.is_unit_given:
        pull_g = gravity(longest)
        if pull_g < _LEAST_GRAVITY_G:
            return (
                f"it holds no gravity, only {pull_g:.2f} g. Export the total acceleration, "
                f"or give its --unit.{NO_MOTION}"
            )
        if pull_g > _MOST_GRAVITY_G:
            return (
                f"its gravity would be {pull_g:,.0f} g. For counts, give their size, as in "
                f"--unit acc=1/{pull_g:.0f}g.{NO_MOTION}"
            )
    if kind == pb.KIND_EDA and not source.is_unit_given and _is_in_siemens(samples):
        return "it is too small for µS. If it is in siemens, give --unit eda=s."
    return ""


def _is_breath_rate(samples: NDArray[Any], rate_hz: float) -> bool:
    """A rate comes once a second, or is held between such readings."""
    known = samples[~np.isnan(samples)]
    lowest, highest = _BREATHS_PER_MIN
    counted = known[known != 0]
    if not len(counted) or counted.min() < 0 or not lowest <= np.median(counted) <= highest:
        return False
    return rate_hz < 1.5 or 0 < np.mean(np.diff(known) != 0) * rate_hz <= 1


def _is_in_siemens(samples: NDArray[Any]) -> bool:
    read = samples[samples > 0]
    return bool(len(read) and np.quantile(read, 0.99) < _MOST_SIEMENS)


def _is_in_volts(samples: NDArray[Any]) -> bool:
    known = samples[~np.isnan(samples)]
    return bool(np.all((known > _CELL_VOLTS[0]) & (known < _CELL_VOLTS[1])) and np.any(known % 1))


def _blank_impossible(tracks: list[Track], source: Source, notes: list[str]) -> str:
    """Make gaps of impossible values. If nearly all are, say so instead."""
    kind = source.meaning.kind
    if kind not in _POSSIBLE:
        return ""
    lowest, highest = _POSSIBLE[kind]
    read = 0
    impossible = []
    for track in tracks:
        is_read = np.abs(track.samples) > 0
        is_impossible = is_read & ((track.samples < lowest) | (track.samples > highest))
        read += int(is_read.sum())
        impossible.append(track.samples[is_impossible])
        track.samples[is_impossible] = np.nan
    found = np.concatenate(impossible)
    span = f"outside {lowest:g} to {highest:.0f} {next(iter(UNITS[kind]))}"
    if len(found) > (1 - _LEAST_POSSIBLE_SHARE) * read:
        other = "rr" if kind == pb.KIND_HEART_RATE and tracks[0].rate_hz < 4 else "ppg"
        other = "aux" if other == "ppg" and tracks[0].rate_hz < 4 else other
        return (
            f"its values, such as {np.median(found):g}, lie {span}. "
            f"Give its --unit, or say what it holds, as in {source.option(other)}."
        )
    if len(found):
        notes.append(f"Values of {quoted(source.label)} {span} became gaps: {len(found):,}.")
    return ""
