"""The gateway and the stages in one process, on a simulated clock."""

import asyncio
from collections import deque
from contextlib import ExitStack
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

from buddyline.gateway import buzzer, ingest, limits, watches
from buddyline.services.risk import stage as risk

from buddyline.inference import LocalModels
from buddyline.offline import Pipeline
from buddyline.stage.service import shipped_model_folders
from buddyline.store.records import Assignment, DeviceRecord, WatchRecord, WearerRecord
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import Ack, StampedFrame

from .devices import START_US, Body, frame_of

WEARER = "ann"


class Directory:
    """In place of the registry and the anchors in Redis."""

    def __init__(self, story):
        self.wearers = {WEARER: WearerRecord(WEARER, profile=story.profile)}
        self.devices = {
            device.name: DeviceRecord(device.name, assignments=[_handed_over(device)])
            for device in story.devices
        }
        self.device = self.devices.get
        self._anchors = {}

    def refresh(self, *_):
        pass

    def update_wearer(self, wearer_id, change):
        change(self.wearers[wearer_id])

    def sync_anchors(self, device_id, boot, proposed, _dropped=()):
        stored = self._anchors[device_id, boot] = proposed | self._anchors.get(
            (device_id, boot), {}
        )
        return dict(stored)


def _handed_over(device):
    """As the story begins, unless a slow clock would date a backlog before that."""
    may_be_old = device.outages or device.repeat_share or device.skew_s < -25
    return Assignment(0 if may_be_old else START_US, WEARER)


def run(story, arrivals, seconds):
    """Every message of the services, with the second in which it was sent.

    `arrivals` has those of each device, by its name.
    """
    clock = SimpleNamespace(time_s=0.0)
    with ExitStack() as patches:
        for module in (buzzer, ingest, watches):
            now_us = lambda: START_US + round(clock.time_s * 1e6)  # noqa: E731
            patches.enter_context(patch.object(module, "now_us", now_us))
        wall = SimpleNamespace(monotonic=lambda: clock.time_s)
        patches.enter_context(patch.object(limits, "time", wall))
        patches.enter_context(patch.object(ingest, "log", SimpleNamespace(info=lambda *_, **__: 0)))
        patches.enter_context(patch.object(risk, "RuleSets", _rules))
        return asyncio.run(_run(story, arrivals, seconds, clock))


_rules = cache(risk.RuleSets)
"""Reading the rule files anew would take a sixth of a seed's time."""


@cache
def _models():
    return LocalModels(shipped_model_folders())


async def _run(story, arrivals, seconds, clock):
    directory = Directory(story)
    body = Body(story)
    log = []
    sent = []
    without = ["affect", "anomaly", *([] if story.device_with("belt") else ["respiration"])]
    pipeline = Pipeline(["risk"], without=without, answer=_models().answer)

    def store(topic, _key, value, on_done):
        if topic.endswith("frames"):
            log.append(StampedFrame.FromString(value))
        on_done(None)

    def new_gateway():
        return ingest.Ingest(directory, SimpleNamespace(send=store), rounds=None)

    gateway = new_gateway()
    devices = {device.name: device for device in story.devices}
    coming = deque(sorted((arrival, name) for name in arrivals for arrival in arrivals[name]))
    for second in range(1, seconds + 1):
        while coming and coming[0][0].time_s <= second:
            arrival, name = coming.popleft()
            clock.time_s = arrival.time_s
            frame = frame_of(story, devices[name], body, arrival)
            ack = await (await gateway.submit(name, frame))
            assert ack.status == Ack.STATUS_STORED, ack.error
        clock.time_s = second
        now_us = START_US + second * 1_000_000
        if second in story.gateway_restarts_s:
            gateway = new_gateway()
        if second in story.watch_changes_s:
            log.append(_start_watch(directory.wearers[WEARER], now_us))
        if any(second == stop_s for stop_s, _ in story.restarts):
            pipeline.restart()
        if not any(stop_s <= second < start_s for stop_s, start_s in story.restarts):
            made = (pipeline.push(*log) if log else []) + pipeline.tick(now_us)
            sent += [(second, message) for message in made]
            log.clear()
    return sent


def _start_watch(wearer, now_us):
    wearer.begin(WatchRecord(f"{WEARER}-{now_us}", now_us, commanded=True))
    header = wearer.header(wearer.open_watch)
    header.id = str(now_us)
    header.time_us = now_us
    header.received_us = now_us
    return Command(header=header, action=Command.ACTION_START_WATCH, by="supervisor")
