"""Any strap with Bluetooth's standard Heart Rate service. Untried on hardware."""

import asyncio
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from math import floor, inf
from typing import Any, NamedTuple

from bleak import BleakClient, BleakScanner
from bleak.exc import BleakError

from buddyline.errors import BuddylineError
from buddyline.logs import log
from buddyline.v1 import frames_pb2 as pb

from . import polar_streams
from .framer import Framer, Stream
from .optical import OpticalSensor
from .relay import FIRST_RETRY_S, Frames, LinkLost, reconnecting

SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
MEASUREMENT = "00002a37-0000-1000-8000-00805f9b34fb"
SCAN_S = 8.0
SILENT_S = 10.0
MAX_BEHIND_S = 1.5
"""Beats that trail their packet's arrival by more than this show that a packet was lost."""
MAX_AHEAD_S = 3.0
DOUBTFUL_PACKETS = 10
"""A strap that sends beat intervals at all has sent one within this many packets."""

_WIDE_RATE, _CONTACT, _TELLS_CONTACT, _ENERGY, _INTERVALS = (1 << bit for bit in range(5))
_RATE = Stream(pb.KIND_HEART_RATE, 1.0)
_BEATS = Stream(pb.KIND_BEAT_INTERVAL)


class _Notification(NamedTuple):
    source: str
    data: bytes
    arrived_s: float


_Packets = asyncio.Queue[_Notification | None]
"""`None` says that the link is lost."""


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
        self._beat_s = -inf
        self._rated_s = 0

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
        packets: _Packets = asyncio.Queue(3600)

        def put(packet: _Notification | None) -> None:
            with suppress(asyncio.QueueFull):
                packets.put_nowait(packet)

        async def listen(source: str) -> None:
            await link.start_notify(
                source, lambda _, data: put(_Notification(source, bytes(data), self.clock()))
            )

        try:
            async with self.client(self.address, lambda _: put(None)) as link:
                if await polar_streams.is_optical(link):
                    await listen(polar_streams.DATA)
                    factors = await polar_streams.start_streams(link)
                    frames = _optical_frames(packets, framer, factors, self.clock())
                else:
                    frames = _plain_frames(packets, framer)
                await listen(MEASUREMENT)
                log.info(f"Connected to the strap {self.address}.")
                async for frame in frames:
                    yield frame
        except (BleakError, OSError, EOFError) as error:
            cause = str(error) or "it sends nothing"
            raise LinkLost(f"The strap {self.address} cannot be reached: {cause}.") from error
        raise LinkLost(f"The strap {self.address} has disconnected.")


async def _plain_frames(packets: _Packets, framer: Framer) -> Frames:
    beats = BeatClock(framer)
    doubtful = 0
    while packet := await asyncio.wait_for(packets.get(), SILENT_S):
        if measurement := decode_measurement(packet.data):
            is_bare = measurement.has_contact is None and not measurement.intervals_ms
            doubtful = doubtful + 1 if is_bare and measurement.rate_bpm else 0
            if doubtful == DOUBTFUL_PACKETS:
                log.warning(
                    "This sensor reports neither skin contact nor beats. If it is optical, it may "
                    "go on sending a rate when it is taken off. Try that before you rely on it."
                )
            for frame in beats.add(measurement, packet.arrived_s):
                yield frame


async def _optical_frames(
    packets: _Packets, framer: Framer, factors: dict[int, float], now_s: float
) -> Frames:
    beats = BeatClock(framer)
    sensor = OpticalSensor(framer, now_s)
    while packet := await asyncio.wait_for(packets.get(), SILENT_S):
        frames = []
        if packet.source == polar_streams.DATA:
            if raw := polar_streams.decode_packet(packet.data, factors):
                frames = sensor.add(raw, packet.arrived_s)
        elif sensor.is_moving(packet.arrived_s) and (own := decode_measurement(packet.data)):
            # Its intervals are smoothed, and would spoil the variability of those in the wave.
            frames = beats.add(replace(own, intervals_ms=()), packet.arrived_s)
        for frame in frames:
            yield frame
        if packet.arrived_s - sensor.wave_heard_s > SILENT_S:
            raise LinkLost("The sensor sends no pulse wave, so nothing shows that it is worn.")


def scan() -> dict[str, str]:
    """The name of each heart-rate strap in range, by address."""
    try:
        found = asyncio.run(BleakScanner.discover(SCAN_S, service_uuids=[SERVICE]))
    except (BleakError, OSError) as error:
        raise BuddylineError(f"Bluetooth cannot be used: {error}. Is an adapter on?") from error
    return {device.address: device.name or "" for device in found}
