"""Carries buzz commands to the wearer's devices, in the answers to their frames."""

import asyncio
from collections import deque
from contextlib import aclosing, suppress
from dataclasses import dataclass
from itertools import chain

from google.protobuf.message import DecodeError

from buddyline.health import HEALTH
from buddyline.kafka.following import follow
from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import Ack, StampedFrame
from buddyline.wall_clock import now_us

from .directory import HURRIED_REFRESH_S, Directory

DEFAULT_S = 3.0
LONGEST_S = 120.0
WAIT_US = 20_000_000
"""How long a buzz waits for its device's next frame: two of the longest batches."""
REMEMBERED_COMMANDS = 1000
GATHER_S = 0.1


@dataclass
class _Sound:
    wearer_id: str
    duration_us: int
    until_us: int
    """When it stops waiting for the device or, once begun, sounding."""
    begun: bool = False

    def left_us(self, time_us: int) -> int:
        return self.until_us - time_us if self.begun else self.duration_us


class Buzzer:
    """A buzz begins with the next answer. Later answers repeat the rest, in case one is lost."""

    def __init__(self, directory: Directory) -> None:
        self.sounds: dict[str, _Sound] = {}
        """By device."""
        self._directory = directory
        self._seen: deque[str] = deque(maxlen=REMEMBERED_COMMANDS)

    def order(self, command: Command, sent_us: int) -> None:
        """Take a buzz command that Kafka stored at `sent_us`."""
        header = command.header
        time_us = now_us()
        if time_us >= sent_us + WAIT_US or (header.id and header.id in self._seen):
            return
        self._seen.append(header.id)
        self.sounds = {name: s for name, s in self.sounds.items() if s.until_us > time_us}
        duration_s = min(command.duration_s, LONGEST_S) if command.duration_s > 0 else DEFAULT_S
        self._directory.refresh(HURRIED_REFRESH_S)
        for device in self._directory.devices.values():
            if device.wearer_at(time_us) == header.wearer_id:
                sound = _Sound(header.wearer_id, round(duration_s * 1e6), sent_us + WAIT_US)
                running = self.sounds.get(device.id)
                # A short buzz must not cut a man-down countdown off.
                if running is None or running.left_us(time_us) <= sound.duration_us:
                    self.sounds[device.id] = sound

    def hear(self, stamped: StampedFrame) -> None:
        """A press of cancel, unless it is an old one, ends the buzz on all the wearer's devices."""
        header = stamped.header
        if not header.backfill and any(press.name == "cancel" for press in stamped.frame.presses):
            self.sounds = {n: s for n, s in self.sounds.items() if s.wearer_id != header.wearer_id}

    def fill(self, device_id: str, ack: Ack) -> None:
        """Put what is left of the device's buzz into an answer."""
        if sound := self.sounds.get(device_id):
            time_us = now_us()
            if time_us >= sound.until_us:
                del self.sounds[device_id]
                return
            if not sound.begun:
                sound.begun = True
                sound.until_us = time_us + sound.duration_us
            ack.buzz_ms = (sound.until_us - time_us) // 1000


async def follow_commands(settings: Settings, partitions: int, buzzer: Buzzer) -> None:
    """Read `commands` until the process stops. Every gateway reads all of them."""
    while not HEALTH.stopping.is_set():
        # A gateway that restarts during a man-down warning must still sound it.
        fetches = follow(settings, partitions, {"commands": WAIT_US / 1e6}, GATHER_S)
        try:
            async with aclosing(fetches):
                async for fetch in fetches:
                    for record in chain.from_iterable(fetch.records.values()):
                        with suppress(DecodeError):
                            command = Command.FromString(record.value or b"")
                            if command.action == Command.ACTION_BUZZ:
                                buzzer.order(command, record.timestamp * 1000)
        except Exception as error:  # noqa: BLE001 - whatever it was, buzzes must flow again
            log.warning("cannot read commands; trying again", cause=repr(error))
            await asyncio.sleep(1)
