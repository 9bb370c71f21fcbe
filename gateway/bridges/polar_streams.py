"""Polar Measurement Data (PMD): the raw streams of a Verity Sense or an OH1, as Polar's SDK reads
them. Untried on hardware."""

import asyncio
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .relay import LinkLost

SERVICE = "fb005c80-02e7-f387-1cad-8acd2d8df0c8"
CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
PPG = 1
ACCELERATION = 2
ANSWER_S = 10.0

_OPTICAL_NAMES = ("Polar Sense", "Polar OH1")
_GET_SETTINGS = 1
_START = 2
_ANSWER = 0xF0
_SETTING_BYTES = {0: 2, 1: 2, 2: 2, 3: 4, 4: 1, 5: 4}
"""Rate, resolution, range, range in thousandths, channels, and the factor that scales counts."""
_FACTOR = 5
_REFUSALS = {6: "another program has the stream", 13: "it is in its charger"}
_PACKED = 0x80
_LAYOUTS = {
    (PPG, 0): (4, 3, 1.0),
    (PPG, _PACKED): (4, 3, 1.0),
    (ACCELERATION, 1): (3, 2, 1e-3),
    (ACCELERATION, _PACKED): (3, 2, 1.0),
    (ACCELERATION, _PACKED | 1): (3, 2, 1e-3),
}
"""By stream and type of packet: the channels, the bytes of a value, and its worth in g or light."""


@dataclass(frozen=True)
class Packet:
    stream: int
    last_s: float
    """The sensor's own time of the last sample."""
    samples: NDArray[np.float64]
    """Shaped (n, channels)."""


async def is_optical(link: Any) -> bool:
    """Whether it is one of the two sensors that report a pulse even when they lie on a table."""
    name = getattr(link, "name", None) or ""
    if name.startswith("Polar"):
        return bool(name.startswith(_OPTICAL_NAMES))
    # The system has not learnt its name, or its owner gave it another.
    if all(service.uuid != SERVICE for service in getattr(link, "services", ())):
        return False
    offered = await link.read_gatt_char(CONTROL)
    return bool(int.from_bytes(offered[1:2]) & 1 << PPG)


async def start_streams(link: Any) -> dict[int, float]:
    """Start the pulse wave and the acceleration. Returns the factor that scales each."""
    answers: asyncio.Queue[bytes] = asyncio.Queue()
    await link.start_notify(CONTROL, lambda _, data: answers.put_nowait(bytes(data)))

    async def ask(command: int, stream: int, settings: bytes = b"") -> dict[int, bytes]:
        await link.write_gatt_char(CONTROL, bytes([command, stream]) + settings, response=True)
        async with asyncio.timeout(ANSWER_S):
            answer = b""
            while len(answer) < 4 or answer[:3] != bytes([_ANSWER, command, stream]):
                answer = await answers.get()
        if status := answer[3]:
            raise LinkLost(
                f"The sensor refuses its raw signals: {_REFUSALS.get(status, f'error {status}')}. "
                "Without them, nothing shows that it is worn."
            )
        return _first_settings(answer[5:])

    factors = {}
    for stream in (PPG, ACCELERATION):
        offered = await ask(_GET_SETTINGS, stream)
        chosen = [bytes([key, 1]) + value for key, value in offered.items() if key != _FACTOR]
        factor = (await ask(_START, stream, b"".join(chosen))).get(_FACTOR)
        factors[stream] = struct.unpack("<f", factor)[0] if factor else 1.0
    return factors


def _first_settings(data: bytes) -> dict[int, bytes]:
    """Each setting is a key, a count and that many values. Outside its SDK mode, there is one."""
    settings = {}
    while len(data) > 2 and (size := _SETTING_BYTES.get(data[0])) and len(data) >= 2 + size:
        if data[1]:
            settings[data[0]] = data[2 : 2 + size]
        data = data[2 + size * data[1] :]
    return settings


def decode_packet(data: bytes, factors: dict[int, float]) -> Packet | None:
    """Decode a notification of `DATA`. `None` if it is cut short, or of a type not known here."""
    if len(data) < 10:
        return None
    stream, last_ns, packet_type = struct.unpack_from("<BQB", data)
    if (stream, packet_type) not in _LAYOUTS:
        return None
    channels, value_bytes, worth = _LAYOUTS[stream, packet_type]
    body = data[10:]
    row_bytes = channels * value_bytes
    if len(body) < row_bytes:
        return None
    if not packet_type & _PACKED:
        rows = _signed(body, 8 * value_bytes, len(body) // row_bytes, channels)
        return Packet(stream, last_ns / 1e9, rows * worth)
    # One whole sample, then runs of steps from it: each run's bits a step, and its length.
    steps = [_signed(body, 8 * value_bytes, 1, channels)]
    body = body[row_bytes:]
    while len(body) >= 2:
        bits, count = body[:2]
        end = 2 + (bits * count * channels + 7) // 8
        if end > len(body) or bits > 32:
            return None
        steps.append(_signed(body[2:end], bits, count, channels))
        body = body[end:]
    return Packet(stream, last_ns / 1e9, np.concatenate(steps).cumsum(0) * worth * factors[stream])


def _signed(data: bytes, bits: int, rows: int, channels: int) -> NDArray[np.float64]:
    """Two's complement numbers of any width, packed with the lowest bit first."""
    digits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")
    weights = 2.0 ** np.arange(bits)
    weights[-1:] *= -1
    return digits[: rows * channels * bits].reshape(rows, channels, bits) @ weights
