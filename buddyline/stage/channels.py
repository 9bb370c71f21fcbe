"""The channel kinds' axes and units, and how to read a channel's values."""

import re
from functools import lru_cache
from math import pi

import numpy as np
from numpy.typing import NDArray

from buddyline.v1 import frames_pb2 as pb

AXES: dict[int, int] = {
    pb.KIND_ACCELERATION: 3,
    pb.KIND_GYROSCOPE: 3,
    pb.KIND_MAGNETOMETER: 3,
    pb.KIND_POSITION: 2,
}

HEART_KINDS = (pb.KIND_ECG, pb.KIND_BEAT_INTERVAL, pb.KIND_PPG, pb.KIND_HEART_RATE)
"""The kinds that tell of the heart, best first."""
LOOSE_SITE = "pocket"
"""The site of a phone. It may as well lie on a table, so its movement is not the body's."""
LOOSE_ACCELERATION = -pb.KIND_ACCELERATION
"""The kind under which a step gives that movement, so that no stage takes it by mistake."""
LONGEST_AWAITED_HEART_S = 10.0
"""A wearer's other devices wait for heart frames up to this long, so that beats keep their time."""
WBGT = "wbgt_c"
"""The name of the aux channel, or of a site's reading, with the wet bulb globe temperature."""
WBGT_RANGE_C = (-50, 60)
"""No workplace lies outside it, but a reading in Fahrenheit does."""

_CELSIUS = {"c": (1.0, 0.0), "f": (5 / 9, -160 / 9), "k": (1.0, -273.15)}
_DEGREES = {"deg": (1.0, 0.0), "rad": (180 / pi, 0.0)}
_PERCENT = {"%": (1.0, 0.0), "fraction": (100.0, 0.0)}

UNITS: dict[int, dict[str, tuple[float, float]]] = {
    pb.KIND_ECG: {"mv": (1.0, 0.0), "uv": (1e-3, 0.0), "v": (1e3, 0.0), "counts": (1.0, 0.0)},
    pb.KIND_REGULATOR_PRESSURE: {"bar": (1.0, 0.0), "kpa": (0.01, 0.0), "psi": (0.0689476, 0.0)},
    pb.KIND_ACCELERATION: {"g": (1.0, 0.0), "mg": (1e-3, 0.0), "m/s2": (1 / 9.80665, 0.0)},
    pb.KIND_GYROSCOPE: {"deg/s": (1.0, 0.0), "dps": (1.0, 0.0), "rad/s": (180 / pi, 0.0)},
    pb.KIND_JOINT_ANGLE: _DEGREES,
    pb.KIND_EDA: {"us": (1.0, 0.0), "ns": (1e-3, 0.0)},
    pb.KIND_SKIN_TEMPERATURE: _CELSIUS,
    pb.KIND_BODY_TEMPERATURE: _CELSIUS,
    pb.KIND_WATER_TEMPERATURE: _CELSIUS,
    pb.KIND_HEART_RATE: {"bpm": (1.0, 0.0)},
    pb.KIND_BEAT_INTERVAL: {"ms": (1.0, 0.0), "s": (1e3, 0.0), "1/1024s": (1000 / 1024, 0.0)},
    pb.KIND_DEPTH: {"m": (1.0, 0.0), "ft": (0.3048, 0.0)},
    pb.KIND_SPO2: _PERCENT,
    pb.KIND_POSITION: _DEGREES,
    pb.KIND_BATTERY: _PERCENT,
    pb.KIND_LINK: {"dbm": (1.0, 0.0)},
}
"""Scale and offset from each unit to the kind's default, which is listed first.
Kinds that are not here take any unit."""

_FLOAT = np.dtype("<f4")
_FEW_SAMPLES = 16
_SPELLING = str.maketrans({"µ": "u", "μ": "u", "²": "2", "^": None, "°": None, " ": None})


@lru_cache(maxsize=256)
def unit_conversion(kind: int, unit: str) -> tuple[float, float] | None:
    """Scale and offset to the kind's default unit, or `None` if the unit does not fit the kind."""
    if not unit or kind not in UNITS:
        return 1.0, 0.0
    spelt = unit.lower().translate(_SPELLING)
    return UNITS[kind].get({"": "deg", "/s": "deg/s"}.get(spelt, spelt))


def kind_name(kind: int) -> str:
    """A kind as users write it, such as `ecg`. An unknown kind is named by its number."""
    known = pb.Kind.DESCRIPTOR.values_by_number.get(kind)
    return known.name.removeprefix("KIND_").lower() if known else f"kind_{kind}"


@lru_cache(maxsize=256)
def aux_key(name: str) -> str:
    """An aux channel's name as rules write it: `CO (ppm)` is `co_ppm`, and no name is `aux`."""
    return "_".join(re.findall(r"[^\W_]+", name.lower())) or "aux"


def sample_count(channel: pb.Channel) -> int:
    """The number of samples per axis."""
    return (len(channel.samples) or len(channel.counts)) // AXES.get(channel.kind, 1)


def channel_values(channel: pb.Channel) -> NDArray[np.float32]:
    """The values in the kind's default unit, shaped (samples, axes)."""
    if count := len(channel.samples):
        values = _samples(channel, count)
    else:
        values = (np.array(channel.counts, np.float32) - channel.zero) * (channel.scale or 1.0)
    if channel.unit:
        scale, offset = unit_conversion(channel.kind, channel.unit) or (np.nan, 0.0)
        if scale != 1.0 or offset:
            values = values * np.float32(scale) + np.float32(offset)
    return values.reshape(-1, AXES.get(channel.kind, 1))


def add_samples(channel: pb.Channel, values: NDArray[np.floating]) -> None:
    """Append values, shaped (samples,) or (samples, axes). As bytes, that is far quicker."""
    data = values.astype(_FLOAT).tobytes()
    channel.MergeFromString(_samples_prefix(len(data)) + data)


def _samples(channel: pb.Channel, count: int) -> NDArray[np.float32]:
    """NumPy would fetch them one by one. Serialised they are one block, as a rule the last."""
    if count > _FEW_SAMPLES and not (channel.scale or channel.zero):
        data = channel.SerializeToString()
        size_bytes = 4 * count
        if data.endswith(_samples_prefix(size_bytes), 0, -size_bytes):
            return np.ndarray(count, _FLOAT, bytearray(data[-size_bytes:]))
    return np.array(channel.samples[:], _FLOAT)


@lru_cache(maxsize=256)
def _samples_prefix(size_bytes: int) -> bytes:
    """What Protobuf writes before that many bytes of samples: their field and their length."""
    return pb.Channel(samples=[0.0] * (size_bytes // 4)).SerializeToString()[:-size_bytes]


def frame_duration_us(frame: pb.Frame) -> int:
    """The stretch that a frame covers: as stated, or else that of its fastest channel."""
    if frame.duration_us or not frame.channels:
        return frame.duration_us
    fastest = max(frame.channels, key=lambda channel: channel.rate_hz)
    if fastest.kind == pb.KIND_BEAT_INTERVAL:
        span_us = float(np.nansum(channel_values(fastest))) * 1e3
    else:
        span_us = sample_count(fastest) / fastest.rate_hz * 1e6 if fastest.rate_hz else 0.0
    return max(0, round(fastest.offset_us + span_us))
