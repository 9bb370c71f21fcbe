"""What the gateway has lately had from one device, and what is wrong with it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError
from kafka import TopicPartition

from buddyline.client.subscribe import kafka_reachable, open_consumer
from buddyline.errors import BuddylineError
from buddyline.kafka.topics import partition_of
from buddyline.settings import Settings, load_settings
from buddyline.stage.channels import UNITS, channel_values, kind_name, sample_count
from buddyline.stage.streams import STREAMS, stream_in, topic
from buddyline.stage.wearer import PLATFORM
from buddyline.store.registry import Registry
from buddyline.store.site import load_readings
from buddyline.v1 import frames_pb2 as pb
from buddyline.wall_clock import now_us

COLUMNS = ("channel", "stated Hz", "measured Hz", "sent as", "read as", "least", "most", "missing")
MOST_STARTS = 2
MOST_OFFSET_S = 3
RATE_TOLERANCE = 0.02
USUAL_SIZES: dict[int, tuple[float, float]] = {
    pb.KIND_ECG: (0.02, 30),
    pb.KIND_ACCELERATION: (0.5, 3),
    pb.KIND_SKIN_TEMPERATURE: (0, 45),
    pb.KIND_BODY_TEMPERATURE: (25, 45),
    pb.KIND_BEAT_INTERVAL: (200, 3000),
    pb.KIND_SPO2: (50, 100),
}
"""The median size of a value, or the swing of an ECG. Outside it, the unit is in doubt."""


@dataclass
class DeviceReport:
    facts: list[str] = field(default_factory=list)
    channels: list[tuple[str, ...]] = field(default_factory=list)
    """Rows of `COLUMNS`."""
    faults: list[str] = field(default_factory=list)


def check_device(device_id: str, seconds: float, settings: Settings | None = None) -> DeviceReport:
    """Judge the frames and refusals of the last `seconds`."""
    settings = settings or load_settings()
    device = Registry(settings).find_device(device_id)
    if device is None:
        raise BuddylineError(f"No device is called {device_id!r}. See `buddyline device list`.")
    wearer_ids = {a.wearer_id for a in device.assignments if a.wearer_id}
    keys = {topic("frames", backfill=lane): wearer_ids for lane in (False, True)}
    frames = []
    refusals = []
    with kafka_reachable(settings), closing(open_consumer(settings)) as consumer:
        for message in _recent(consumer, keys | {topic("dead-letters"): {PLATFORM}}, seconds):
            if isinstance(message, pb.StampedFrame):
                frames += [message] if message.device_id == device_id else []
            elif message.service == "gateway" and message.header.id.startswith(f"{device_id}/"):
                refusals.append(message.reason)
    report = judge(frames, refusals)
    if device.team is None:
        report.facts.insert(0, f"Wearer   {device.wearer_id or 'nobody'}")
        is_heard = bool(frames)
    else:
        is_heard = _add_site_readings(report, device_id, device.team, settings)
    if not device.token_sha256:
        report.faults.append(f"Its token is revoked. Run `buddyline device token {device_id}`.")
    if not device.wearer_id and device.team is None:
        report.faults.append(f"Nobody has it. Run `buddyline device assign {device_id} WEARER`.")
    if not is_heard and not refusals:
        report.faults.append(
            f"Nothing came in the last {seconds:g} s. Check its token, and the gateway's address."
        )
    return report


def _add_site_readings(report: DeviceReport, device_id: str, team: str, settings: Settings) -> bool:
    """A site sensor's frames reach no topic. True if it has a reading in force."""
    readings = [r for r in load_readings(Registry(settings).redis) if r.device_id == device_id]
    report.facts = [f"Site of  {team or 'no team'}"]
    for own in readings:
        age_s = (now_us() - own.taken_us) / 1e6
        report.facts.append(f"Reading  {own.name} {own.value:g}, {age_s:.0f} s old")
    return any(own.until_us > now_us() for own in readings)


def judge(frames: Sequence[pb.StampedFrame], refusals: Sequence[str] = ()) -> DeviceReport:
    """Judge one device's frames, repeats included, and the reasons for its refusals."""
    report = DeviceReport()
    report.faults += [f"Refused ({count}): {why}" for why, count in Counter(refusals).items()]
    by_id = {(m.frame.boot_id, m.frame.sequence): m for m in reversed(frames)}
    distinct = [by_id[key] for key in sorted(by_id)]
    report.facts.append(
        f"Frames   {len(distinct)} stored, {sum(m.header.backfill for m in distinct)} of them "
        f"backfill; {len(frames) - len(distinct)} repeats; {len(refusals)} refusals noted"
    )
    if not distinct:
        return report
    if len({(m.header.id, m.frame.device_time_us) for m in frames}) > len(distinct):
        report.faults.append(
            "Different frames share a boot_id and sequence, and only the first counts. "
            "Number each frame, and take a new boot_id at each start."
        )
    elif (starts := len({boot_id for boot_id, _ in by_id})) > MOST_STARTS:
        report.faults.append(
            f"It seems to have started {starts} times. If it has not, keep its boot_id, and "
            "number each frame."
        )
    _judge_clock(distinct, report)
    groups = defaultdict(list)
    for message in distinct:
        following = by_id.get((message.frame.boot_id, message.frame.sequence + 1))
        step_s = (following.start_us - message.start_us) / 1e6 if following else None
        for channel in message.frame.channels:
            key = channel.kind, channel.site, channel.name, channel.unit
            groups[key].append((channel, step_s))
    for key in sorted(groups):
        _judge_channel(groups[key], report)
    return report


def _judge_clock(frames: Sequence[pb.StampedFrame], report: DeviceReport) -> None:
    newest = max(frames, key=lambda message: message.start_us)
    offset_s = (newest.frame.device_time_us - newest.start_us) / 1e6
    lags_s = [
        (m.header.received_us - m.frame.waited_us - m.header.time_us) / 1e6
        for m in frames
        if m.frame.boot_id == newest.frame.boot_id
    ]
    faults = {message.clock_fault for message in frames} - {"", "unset"}
    if newest.frame.HasField("playback"):
        report.facts.append("Clock    a recording's own")
    elif newest.frame.device_time_us < newest.start_us / 2:
        report.facts.append(f"Clock    a count, anchored by arrival; offset {offset_s:+.3f} s")
    else:
        report.facts.append(f"Clock    offset {offset_s - min(lags_s):+.3f} s, transit included")
        if abs(offset_s) > MOST_OFFSET_S and not faults:  # It was corrected before these frames.
            faults.add("wrong")
    for fault in sorted(faults):
        what = "jumped" if fault == "jump" else "is wrong"
        report.faults.append(
            f"Its clock {what}. The gateway corrects for that, and raises an alert."
        )


def _judge_channel(parts: Sequence[tuple[pb.Channel, float | None]], report: DeviceReport) -> None:
    """`parts` are a channel's stretches, each with the time until the next frame's start."""
    last = parts[-1][0]
    name = " ".join(filter(None, (kind_name(last.kind), last.site, last.name)))
    timed = [(sample_count(channel), step_s) for channel, step_s in parts if step_s]
    measured = ""
    if last.rate_hz and timed and last.kind != pb.KIND_POSITION:  # Fixes come at any pace.
        # The median passes over pauses. One sample a frame more or less proves nothing.
        step_s = float(np.median([step_s for _, step_s in timed]))
        rate_hz = float(np.median([count / step_s for count, step_s in timed]))
        if last.rate_hz * step_s > 0.9:
            measured = f"{rate_hz:.4g}"
            if abs(rate_hz - last.rate_hz) > RATE_TOLERANCE * last.rate_hz + 1 / step_s:
                report.faults.append(
                    f"{name}: rate_hz is {last.rate_hz:g}, but {measured} samples come a second."
                )
    values = np.concatenate([channel_values(channel) for channel, _ in parts]).astype(float)
    known = values[np.isfinite(values).all(axis=1)]
    unit = next(iter(UNITS.get(last.kind, ())), "") if last.unit != "counts" else "counts"
    ends = [f"{end(known):.4g}" if len(known) else "" for end in (np.min, np.max)]
    stated = f"{last.rate_hz:g}" if last.rate_hz else ""
    missing = len(values) - len(known)
    report.channels.append((name, stated, measured, last.unit, unit, *ends, str(missing)))
    if len(known) and last.kind in USUAL_SIZES and unit != "counts":
        is_ecg = last.kind == pb.KIND_ECG
        (least, most) = USUAL_SIZES[last.kind]
        size = np.ptp(known) if is_ecg else np.median(np.linalg.norm(known, axis=1))
        if not least <= size <= most:
            report.faults.append(
                f"{name}: {size:.3g} {unit} is not between {least:g} and {most:g}. If the sensor "
                f"is worn, set `unit` to the right one of {', '.join(UNITS[last.kind])}."
            )


def _recent(consumer: Any, keys: dict[str, set[str]], seconds: float) -> Iterator[Any]:
    """The messages of the last `seconds` in the partitions of each topic's keys."""
    partitions = {
        TopicPartition(name, partition_of(key, len(consumer.partitions_for_topic(name) or [0])))
        for name in keys
        for key in keys[name]
    }
    consumer.assign(partitions)
    ends = consumer.end_offsets(list(partitions))
    since = dict.fromkeys(partitions, round(now_us() / 1000 - seconds * 1000))
    for partition, found in consumer.offsets_for_times(since).items():
        consumer.seek(partition, found.offset if found else ends[partition])
    while any(consumer.position(partition) < end for partition, end in ends.items()):
        for partition, records in consumer.poll(timeout_ms=200).items():
            for record in records:
                with suppress(DecodeError):
                    yield STREAMS[stream_in(partition.topic)].FromString(record.value or b"")
