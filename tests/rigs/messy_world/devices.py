"""Turns a story into the frames that reach the gateway, and says when each does."""

from functools import cache
from itertools import count
from math import inf
from random import Random
from typing import NamedTuple

import numpy as np

from buddyline.simulator import Scenario, SimulatedWearer
from buddyline.stage.channels import add_samples, channel_values
from buddyline.v1 import frames_pb2 as pb

from .story import EMERGENCIES

START_US = 1_800_000_000_000_000
KINDS = {
    "ecg": (pb.KIND_ECG, 200),
    "acceleration": (pb.KIND_ACCELERATION, 50),
    "belt": (pb.KIND_BREATHING, 25),
    "pulse": (pb.KIND_HEART_RATE, 1),
    "temperature": (pb.KIND_SKIN_TEMPERATURE, 1),
}
_YEARS_US = 3 * 365 * 86400 * 10**6
_STORED_PER_S = 40


class Arrival(NamedTuple):
    """A frame, and the stretch of the story that it tells of."""

    time_s: float
    start_s: float
    end_s: float
    boot: int
    sequence: int
    boot_s: float
    """When its device last started."""


class Body:
    """The wearer's signals. They are made as far as they are asked for."""

    def __init__(self, story):
        changes = {0: {"activity": story.activity}}
        if story.emergency:
            change = changes[story.onset_s] = EMERGENCIES[story.emergency][2]
            if story.emergency == "fall":
                changes[story.onset_s + 1] = {"activity": "lying", "motionless": True}
            if story.lasts_s:
                well = {"rhythm": "sinus", "heart_rate_bpm": None}
                changes[story.onset_s + story.lasts_s] = {name: well[name] for name in change}
        scenario = Scenario("messy", "", changes, profile=story.profile)
        self._situations = scenario.situations()
        self._frames = SimulatedWearer(story.seed, scenario).frames()
        self._seconds = []

    def samples(self, kind, rate_hz, first, end):
        while len(self._seconds) * rate_hz < end:
            pulse = _pulse(next(self._situations), len(self._seconds))
            self._seconds.append(
                {each.kind: each for each in (*next(self._frames).channels, pulse)}
            )
        seconds = self._seconds[first // rate_hz : -(-end // rate_hz)]
        values = np.concatenate([channel_values(second[kind]) for second in seconds])
        return values[first % rate_hz :][: end - first]


def arrivals(story, device, until_s):
    """In the order in which they come. Frames that are lost are left out."""
    random = Random(f"{story.seed}/{device.name}")
    sent = [frame for frame in _made(device, until_s) if not _is_lost(device, frame, random)]
    arrived = []
    stored = {}
    free_s = 0.0
    outages = _joined(device.outages)
    for frame in sent:
        outage = next((span for span in outages if span[0] <= frame.end_s < span[1]), None)
        if outage:
            stored.setdefault(outage[1], []).append(frame)
            continue
        free_s = time_s = max(free_s, frame.end_s + device.delay_s + random.uniform(0, 0.2))
        if random.random() < device.swap_share:
            time_s += min(device.frame_s, 2) + 0.3
        arrived.append(frame._replace(time_s=time_s))
        if random.random() < device.repeat_share:
            arrived.append(frame._replace(time_s=time_s + random.uniform(0, 15)))
    for back_s, frames in stored.items():
        if device.catch_up == "newest_first":
            frames.reverse()
        elif device.catch_up == "recent_first":
            frames.sort(key=lambda frame: frame.end_s < back_s - 20)
        for index, frame in enumerate(frames):
            arrived.append(frame._replace(time_s=back_s + index / _STORED_PER_S))
    last_s = min(until_s, device.dies_s or inf)
    return sorted(frame for frame in arrived if frame.time_s < last_s)


def frame_of(story, device, body, arrival):
    """The frame as it is sent at that arrival."""
    reading_s = (arrival.start_s - arrival.boot_s) * (1 + device.drift_ppm / 1e6)
    if device.clock != "count":
        reading_s += START_US / 1e6 + arrival.boot_s + device.skew_s
    frame = pb.Frame(
        boot_id=1 if device.reuses_boot_id else 1000 + arrival.boot,
        sequence=arrival.sequence,
        device_time_us=round(reading_s * 1e6) - _YEARS_US * (device.clock == "wrong"),
        duration_us=round(device.frame_s * 1e6),
        from_earlier_boot=any(arrival.end_s <= s <= arrival.time_s for s, _ in device.reboots),
    )
    waited_s = arrival.time_s - arrival.end_s - device.delay_s
    if waited_s > 1 and not frame.from_earlier_boot:
        frame.waited_us = round(waited_s * 1e6)
    for kind, rate_hz in map(KINDS.get, device.sensors):
        first, end = (int(np.ceil(s * rate_hz - 1e-6)) for s in (arrival.start_s, arrival.end_s))
        if end > first:
            offset_us = round((first / rate_hz - arrival.start_s) * 1e6)
            channel = frame.channels.add(kind=kind, rate_hz=rate_hz, offset_us=offset_us)
            add_samples(channel, body.samples(kind, rate_hz, first, end))
    is_pressed = story.emergency == "sos" and "ecg" in device.sensors
    if is_pressed and arrival.start_s <= story.onset_s < arrival.end_s:
        frame.presses.add(name="sos", offset_us=round((story.onset_s - arrival.start_s) * 1e6))
    return frame


def _pulse(situation, second):
    rate_bpm = (situation.heart_rate_bpm or 75) + second % 3 if situation.rhythm == "sinus" else 0
    return pb.Channel(kind=pb.KIND_HEART_RATE, rate_hz=1, samples=[rate_bpm])


def _made(device, until_s):
    boot_s = device.begins_s
    for boot, (off_s, on_s) in enumerate([*_joined(device.reboots), (until_s, until_s)]):
        for sequence in count():
            start_s = boot_s + sequence * device.frame_s
            if start_s + device.frame_s > off_s:
                break
            yield Arrival(0.0, start_s, start_s + device.frame_s, boot, sequence, boot_s)
        boot_s = max(boot_s, on_s)


def _is_lost(device, frame, random):
    if device.loss == "periodic":
        period = round(1 / device.loss_share)
        return frame.sequence % period == period - 1
    if device.loss == "burst":
        return _is_in_burst(device.begins_s, device.loss_share, int(frame.end_s // 4))
    return device.loss == "random" and random.random() < device.loss_share


@cache
def _is_in_burst(salt, share, block):
    return Random(f"{salt}/{block}").random() < share


def _joined(spans):
    joined = []
    for start_s, end_s in sorted(spans):
        if joined and start_s <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end_s)
        else:
            joined.append((start_s, end_s))
    return joined
