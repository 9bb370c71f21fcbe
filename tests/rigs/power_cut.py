"""The fault run's power cuts: everything dies, logs lose their ends, and an SOS follows at once."""

import os
import signal
import struct
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from itertools import count

from kafka import TopicPartition

from buddyline import Publisher, SimulatedWearer
from buddyline.client.operator import Operator
from buddyline.client.replay import enrol_with_device
from buddyline.client.subscribe import open_consumer
from buddyline.client.watched import last_statuses
from buddyline.kafka.admin import kafka_admin
from buddyline.kafka.topics import all_topics, partition_of
from buddyline.stack.status import read_processes
from buddyline.stage.streams import topic
from buddyline.store.history import History
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import Frame
from buddyline.wall_clock import now_us
from rigs.live_stack import wait_for
from rigs.webhook_receiver import Receiver

FRAME_READERS = ("risk", "conditioning", "recorder")
OLD_PRESSES = 40
"""More than risk remembers, so a log that is read again raises the first ones again."""


def twenty(records):
    return 20


def a_fifth(records):
    return records // 5


@dataclass
class Cut:
    topics: list[str]
    losses: tuple
    """For each partition, how many records it loses, given how many it has."""
    regrows: bool = False
    """The readers of frames are held up until that log is past their offsets again."""


SHORT = Cut(all_topics(), (twenty, a_fifth, twenty), regrows=True)
LONG = [
    Cut(topics, (loss,) * 3, regrows=loss is twenty)
    for topics in ([topic("frames")], all_topics())
    for loss in (twenty, a_fifth)
]


class Button:
    """A wearer in a chosen partition, with a device that has little to say."""

    def __init__(self, stack, stem, partition):
        ids = iter(lambda: stack.new_id(stem), None)
        self.id = next(i for i in ids if partition_of(i, stack.settings.partitions) == partition)
        self._token = enrol_with_device(stack.registry, self.id, self.id)
        self._settings = stack.settings
        self._sequence = count()

    def send(self, frames, *, sos=False, with_samples=False):
        channels = next(SimulatedWearer().frames()).channels if with_samples else ()
        with Publisher(self._token, self._settings) as device:
            for _ in range(frames):
                frame = Frame(boot_id=1, sequence=next(self._sequence), channels=channels)
                frame.device_time_us = now_us() - (1_000_000 if channels else 0)
                if sos:
                    frame.presses.add(name="sos")
                device.send(frame)
                time.sleep(0.005)  # Presses in one millisecond are one press.


def cut_log(folder, loss):
    """Take whole batches off a partition's newest segment. Returns how many records that was."""
    segment = max(folder.glob("*.log"))
    data = segment.read_bytes()
    starts = []
    at = total = 0
    while at + 61 <= len(data):
        starts.append((at, total))
        total += struct.unpack_from(">i", data, at + 57)[0]
        at += 12 + struct.unpack_from(">i", data, at + 8)[0]
    size, kept = max((s for s in starts if total - s[1] >= loss(total)), default=(0, 0))
    os.truncate(segment, size)
    return total - kept


def cut_power(stack, cut):
    """Kill every process, cut the logs, and return once all have been started again."""
    written = read_processes(stack.home)
    pids = {process.name: process.pid for process in written.processes}
    os.kill(written.supervisor.pid, signal.SIGSTOP)
    try:
        os.kill(pids["recorder"], signal.SIGTERM)  # Or its next commit might be 30 s away.
        wait_for(lambda: _have_read_all_frames(stack), "the readers' commits")
        for pid in pids.values():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        wait_for(lambda: not any(process.find() for process in written.processes), "their end")
        lost = sum(
            cut_log(stack.home / "kafka" / f"{name}-{number}", loss)
            for name in cut.topics
            for number, loss in enumerate(cut.losses)
        )
    finally:
        os.kill(written.supervisor.pid, signal.SIGCONT)
    wait_for(lambda: all(stack.pid(n) not in (pids[n], None) for n in pids), "new processes")
    return lost


def _have_read_all_frames(stack):
    frames = [TopicPartition(topic("frames"), n) for n in range(stack.settings.partitions)]
    with kafka_admin(stack.settings) as admin, closing(open_consumer(stack.settings)) as consumer:
        ends = consumer.end_offsets(frames)
        groups = admin.list_group_offsets([f"buddyline.{name}" for name in FRAME_READERS])
    return all(tp in at and at[tp].offset == ends[tp] for at in groups.values() for tp in frames)


def open_sos(stack, buttons):
    """The open SOS of each of these wearers who has one, by their last status."""
    statuses = last_statuses(stack.settings)
    return {
        wearer_id: alert
        for wearer_id in statuses.keys() & {button.id for button in buttons}
        for alert in statuses[wearer_id].open_alerts.values()
        if alert.condition == "sos"
    }


def run_power_cut(stack, cut, outcome):
    """In each partition, one SOS is answered before the cut, and another is pressed after it."""
    numbers = range(stack.settings.partitions)
    old, new = ([Button(stack, stem, n) for n in numbers] for stem in ("before", "after"))
    # A notifier on another machine, which reads on from offsets that it holds in memory.
    with Receiver() as mate, stack.spawn("run", "notifier", contacts=mate.contacts(stack.home)):
        _answer_an_sos(stack, old, new, mate)
        cut_us = now_us()
        outcome.cut_records.append(cut_power(stack, cut))
        with ExitStack() as held:
            for name in FRAME_READERS if cut.regrows else ():
                held.enter_context(stack.frozen(name, wait=False))
            for button in new:
                button.send(1, sos=True, with_samples=True)
            stored_at = time.monotonic()
            for button in new if cut.regrows else ():
                button.send(2 * OLD_PRESSES)
        pages = mate.until_sounding("sos", [button.id for button in new])
        if not cut.regrows:
            outcome.sos_paged_s.append(round(time.monotonic() - stored_at, 1))
        stack.wait_until_ready()
        wait_for(lambda: open_sos(stack, old + new).keys() == {b.id for b in new}, "the statuses")
        wait_for(lambda: all(_recorded_frames(stack, b) == 2 for b in new), "the SOS in history")
    for button in old:
        again = [
            p
            for p in pages
            if (p["wearer_id"], p["condition"], p["sounding"]) == (button.id, "sos", True)
        ]
        again += [
            row
            for row in stack.tail("alerts", button.id, idle_exit_s=1)
            if row["condition"] == "sos" and row["state"] == "raised"
        ][1:]
        if again:
            outcome.faults.append(f"{button.id} sounded again after {cut_us}: {again[0]}")
    for button in new:
        stack.end_watch(button.id)


def _answer_an_sos(stack, old, others, mate):
    for button in others:
        button.send(OLD_PRESSES)
    for button in old:
        button.send(OLD_PRESSES, sos=True)
    mate.until_sounding("sos", [button.id for button in old])
    wait_for(lambda: len(open_sos(stack, old)) == len(old), "the first SOS")
    for button in others:  # It is these that the frames log loses.
        for _ in range(3):
            button.send(10)
        button.send(1, with_samples=True)
    with Operator("mate", stack.settings) as operator:
        for wearer_id, alert in open_sos(stack, old).items():
            operator.send(wearer_id, Command.ACTION_ACKNOWLEDGE, alert_id=alert.alert_id)
            operator.end_watch(wearer_id)
    wait_for(lambda: not open_sos(stack, old), "the answers")
    wait_for(lambda: all(_recorded_frames(stack, b) for b in others), "the last frames in history")


def _recorded_frames(stack, button):
    """Only frames with samples leave rows."""
    history = History(stack.settings.history_folder)
    table = history.open(button.id).table("frames") if button.id in history.wearers() else None
    return len(set(table["sequence"].to_pylist())) if table else 0
