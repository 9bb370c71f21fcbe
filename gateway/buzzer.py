"""Carries buzz commands to the wearer's devices, in the answers to their frames."""

import asyncio
import threading
from collections import deque
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import structlog
from google.protobuf.message import DecodeError
from kafka import TopicPartition
from kafka.errors import KafkaError

from buddyline.client.subscribe import open_consumer
from buddyline.health import HEALTH
from buddyline.settings import Settings
from buddyline.stage.streams import topic
from buddyline.store.registry import now_us
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import Ack, StampedFrame

from .directory import HURRIED_REFRESH_S, Directory

DEFAULT_S = 3.0
LONGEST_S = 120.0
WAIT_US = 20_000_000
"""How long a buzz waits for its device's next frame: two of the longest batches."""
REMEMBERED_COMMANDS = 1000

log = structlog.get_logger()


@dataclass
class _Sound:
    wearer_id: str
    duration_us: int
    until_us: int
    """When it stops waiting for the device or, once begun, sounding."""
    begun: bool = False


class Buzzer:
    """A buzz begins with the next answer. Later answers repeat the rest, in case one is lost."""

    def __init__(self, directory: Directory) -> None:
        self.sounds: dict[str, _Sound] = {}
        """By device."""
        self._directory = directory
        self._seen: deque[str] = deque(maxlen=REMEMBERED_COMMANDS)

    def order(self, command: Command, sent_us: int) -> None:
        """Take a buzz command that Kafka stored at `sent_us`."""
        header, time_us = command.header, now_us()
        if time_us >= sent_us + WAIT_US or (header.id and header.id in self._seen):
            return
        self._seen.append(header.id)
        self.sounds = {name: s for name, s in self.sounds.items() if s.until_us > time_us}
        duration_s = min(command.duration_s, LONGEST_S) if command.duration_s > 0 else DEFAULT_S
        self._directory.refresh(HURRIED_REFRESH_S)
        for device in self._directory.devices.values():
            if device.wearer_at(time_us) == header.wearer_id:
                sound = _Sound(header.wearer_id, round(duration_s * 1e6), sent_us + WAIT_US)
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
                sound.begun, sound.until_us = True, time_us + sound.duration_us
            ack.buzz_ms = (sound.until_us - time_us) // 1000


def follow_commands(settings: Settings, partitions: int, buzzer: Buzzer) -> None:
    """Read `commands` on a thread until the process stops. Every gateway reads all of them."""
    loop = asyncio.get_running_loop()
    assigned = [TopicPartition(topic("commands"), number) for number in range(partitions)]

    def read(consumer: Any) -> None:
        consumer.assign(assigned)
        # A gateway that restarts during a man-down warning must still sound it.
        since = dict.fromkeys(assigned, (now_us() - WAIT_US) // 1000)
        ends = consumer.end_offsets(assigned)
        for partition, found in consumer.offsets_for_times(since).items():
            consumer.seek(partition, found.offset if found else ends[partition])
        while not HEALTH.stopping.is_set():
            for records in consumer.poll(timeout_ms=1000).values():
                for record in records:
                    with suppress(DecodeError):
                        command = Command.FromString(record.value or b"")
                        if command.action == Command.ACTION_BUZZ and not loop.is_closed():
                            loop.call_soon_threadsafe(
                                buzzer.order, command, record.timestamp * 1000
                            )

    def follow() -> None:
        while not HEALTH.stopping.is_set():
            try:
                with closing(open_consumer(settings, fetch_max_wait_ms=2000)) as consumer:
                    read(consumer)
            except (KafkaError, OSError) as error:
                log.warning("cannot read commands; trying again", cause=str(error))
                HEALTH.stopping.wait(1)

    threading.Thread(target=follow, name="commands", daemon=True).start()
