"""Any strap with Bluetooth's standard Heart Rate service. Untried on hardware."""

import asyncio
import logging
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import floor, inf
from typing import Any

from bleak import BleakClient, BleakScanner
from bleak.exc import BleakError

from buddyline.errors import BuddylineError
from buddyline.v1 import frames_pb2 as pb

from .framer import Framer, Stream
from .relay import FIRST_RETRY_S, Frames, LinkLost, reconnecting

SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
MEASUREMENT = "00002a37-0000-1000-8000-00805f9b34fb"
SCAN_S = 8.0
SILENT_S = 10.0
MAX_BEHIND_S = 1.5
"""Beats that trail their packet's arrival by more than this show that a packet was lost."""
MAX_AHEAD_S = 3.0

_WIDE_RATE, _CONTACT, _TELLS_CONTACT, _ENERGY, _INTERVALS = (1 << bit for bit in range(5))
_RATE = Stream(pb.KIND_HEART_RATE, 1.0)
_BEATS = Stream(pb.KIND_BEAT_INTERVAL)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Measurement:
    rate_bpm: int
    has_contact: bool | None
    """`None` if the strap cannot tell."""
    intervals_ms: tuple[float, ...]


def decode_measurement(packet: bytes) -> Measurement | None:
    """Decode a Heart Rate Measurement (0x2A37). `None` if it is cut short."""
    flags = packet[0] if packet else 0
    rate_end = 3 if flags & _WIDE_RATE else 2
    energy_end = rate_end + (2 if flags & _ENERGY else 0)
    rest = packet[energy_end:] if flags & _INTERVALS else b""
    if len(packet) < energy_end or len(rest) % 2:
        return None
    return Measurement(
        int.from_bytes(packet[1:rate_end], "little"),
        bool(flags & _CONTACT) if flags & _TELLS_CONTACT else None,
        tuple(ticks * 1000 / 1024 for (ticks,) in struct.iter_unpack("<H", rest) if ticks),
    )


class BeatClock:
    """Gives times to measurements, which carry none: beats follow on until they leave the clock."""

    def __init__(self, framer: Framer) -> None:
        self._framer = framer
        self._beat_s, self._rated_s = -inf, 0

    def add(self, measurement: Measurement, arrived_s: float) -> list[pb.Frame]:
        """Take a measurement, and return the frames that are now due."""
        frames = self._framer.advance(arrived_s)
        is_off = measurement.has_contact is False  # A loose strap goes on sending its last rate.
        # Packets come about once a second. Their jitter must not leave a second without a rate.
        for second in range(max(self._rated_s + 1, floor(arrived_s) - 1), floor(arrived_s) + 1):
            self._framer.add(_RATE, second, [0 if is_off else measurement.rate_bpm])
        self._rated_s = floor(arrived_s)
        if is_off or not measurement.intervals_ms:
            return frames
        span_s = sum(measurement.intervals_ms) / 1e3
        behind_s = arrived_s - self._beat_s - span_s
        if behind_s < -MAX_AHEAD_S:  # Its clock runs fast. Leave a hole, to fall back in step.
            self._beat_s += 0.1
            return frames
        if behind_s > MAX_BEHIND_S:
            self._beat_s = arrived_s - span_s
        for interval_ms in measurement.intervals_ms:
            self._beat_s += interval_ms / 1e3
            self._framer.add(_BEATS, self._beat_s, [interval_ms])
        return frames


@dataclass
class Strap:
    """One strap, by its address. `client` and `clock` stand in for bleak's and the wall's."""

    address: str
    client: Callable[..., Any] = BleakClient
    clock: Callable[[], float] = time.time

    def frames(self, first_retry_s: float = FIRST_RETRY_S) -> Frames:
        """Its frames without end, across every loss of the link."""
        return reconnecting(self._session, first_retry_s)

    async def _session(self, framer: Framer) -> Frames:
        packets: asyncio.Queue[tuple[bytes, float] | None] = asyncio.Queue(3600)
        beats = BeatClock(framer)

        def put(item: tuple[bytes, float] | None) -> None:
            with suppress(asyncio.QueueFull):
                packets.put_nowait(item)

        try:
            async with self.client(self.address, lambda _: put(None)) as link:
                await link.start_notify(
                    MEASUREMENT, lambda _, data: put((bytes(data), self.clock()))
                )
                log.info("Connected to the strap %s.", self.address)
                while packet := await asyncio.wait_for(packets.get(), SILENT_S):
                    if measurement := decode_measurement(packet[0]):
                        for frame in beats.add(measurement, packet[1]):
                            yield frame
        except (BleakError, OSError, EOFError) as error:
            cause = str(error) or "it sends nothing"
            raise LinkLost(f"The strap {self.address} cannot be reached: {cause}.") from error
        raise LinkLost(f"The strap {self.address} has disconnected.")


def scan() -> dict[str, str]:
    """The name of each heart-rate strap in range, by address."""
    try:
        found = asyncio.run(BleakScanner.discover(SCAN_S, service_uuids=[SERVICE]))
    except (BleakError, OSError) as error:
        raise BuddylineError(f"Bluetooth cannot be used: {error}. Is an adapter on?") from error
    return {device.address: device.name or "" for device in found}
