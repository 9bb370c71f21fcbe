"""OpenSignals text files, from BITalino and biosignalsplux devices."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from buddyline.readers.cells import parse_moment, unix_time_s
from buddyline.readers.columns import select
from buddyline.readers.errors import ReadError
from buddyline.readers.layout import find_layout
from buddyline.readers.limits import check_rate
from buddyline.readers.names import Meaning
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording
from buddyline.readers.table import read_columns
from buddyline.v1 import frames_pb2 as pb

_SENSORS = {
    "ECG": pb.KIND_ECG,
    "BVP": pb.KIND_PPG,
    "PPG": pb.KIND_PPG,
    "RAW": pb.KIND_PPG,
    "RES": pb.KIND_BREATHING,
    "PZT": pb.KIND_BREATHING,
    "RIP": pb.KIND_BREATHING,
    "EDA": pb.KIND_EDA,
}


def read_opensignals(path: Path, lines: list[str], options: ReadOptions) -> Recording | None:
    """Read the file, or return `None` if it does not have OpenSignals' header."""
    header = next((line for line in lines[:10] if '"sampling rate"' in line), None)
    if header is None or not any("opensignals" in line.lower() for line in lines[:10]):
        return None
    try:
        devices, _ = json.JSONDecoder().raw_decode(header[header.index("{") :])
        return _read(path, lines, list(devices.values()), options)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise ReadError(
            "Its OpenSignals header is damaged: it does not give each device's rate, sensors and "
            "columns. Export the recording again."
        ) from error


def _read(path: Path, lines: list[str], devices: list[Any], options: ReadOptions) -> Recording:
    labels: list[str] = []
    known: dict[int, Meaning | None] = {}
    scales: dict[int, tuple[float, float]] = {}
    notes = []
    for device in devices:
        first = len(labels)
        sensors = device["sensor"]
        labels += map(str, device["column"])
        analog = range(len(labels) - len(sensors), len(labels))
        known |= dict.fromkeys(range(first, analog.start))
        for index, sensor, bits in zip(
            analog, sensors, device["resolution"][-len(sensors) :], strict=True
        ):
            kind = _SENSORS.get(sensor[:3].upper())
            if kind == pb.KIND_EDA and device["device"] == "bitalino":
                kind = None  # The first generation measures resistance, on another scale.
            if kind:
                known[index] = Meaning(kind)
            if sensor.upper() == "RAW":
                notes.append(f"{labels[index]!r} is of the type RAW, which is taken as a PPG.")
            scales[index] = (0.0, 1.0) if device.get("convertedValues") else _scale(device, bits)
    selection = select(labels, options, known=known)
    layout = replace(find_layout(lines), names=[])
    counted = [
        replace(s, meaning=replace(s.meaning, unit=_unit(s.meaning))) for s in selection.channels
    ]
    rate_hz = check_rate(float(devices[0]["sampling rate"]))
    recording = read_columns(path, layout, replace(selection, channels=counted), options, rate_hz)
    for source in selection.channels:
        full_scale, ecg_span_mv = scales.get(source.columns[0], (0.0, 1.0))
        for track in recording.tracks:
            if full_scale and track.kind == source.meaning.kind == pb.KIND_ECG:
                track.samples = (track.samples / full_scale - 0.5) * ecg_span_mv
            elif full_scale and track.kind == source.meaning.kind == pb.KIND_EDA:
                track.samples = track.samples * (25 / full_scale)
    recording.notes += notes
    moment = parse_moment(f"{devices[0].get('date')} {devices[0].get('time')}")
    if moment and (start_s := unix_time_s(moment)):
        recording.start_us = round(start_s * 1e6)
        recording.local_clock = True
    return recording


def _scale(device: Any, bits: int) -> tuple[float, float]:
    """The count at the top of the range, and the millivolts of ECG that the range spans."""
    return 2.0**bits, 3.3 / 1.1 if "bitalino" in device["device"] else 3.0 / 1.019


def _unit(meaning: Meaning) -> str:
    """Counts are read as they are, and scaled afterwards."""
    return meaning.unit or ("us" if meaning.kind == pb.KIND_EDA else "")
