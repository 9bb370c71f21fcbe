"""Makes a Sensor Logger recording look like any device: even samples, in frames that follow on.

Each push becomes a frame at once, under the app's own numbers. So nothing that was answered waits
in memory, and a gateway that has not seen the earlier pushes still makes a usable frame.
"""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from buddyline.stage.channels import LOOSE_SITE, add_samples
from buddyline.v1 import frames_pb2 as pb

from ..clock import SECOND_US
from ..limits import MAX_FRAME_S, Refusal
from .sensor_logger import Push, Series

MOTION_HZ = 100
LONGEST_STEP_US = 250_000
"""Movement is interpolated between readings up to this far apart. Beyond that it is a gap."""
PULSE_HELD_US = 7 * SECOND_US
"""The cardiac stage holds it for 5 s more, so a watch may pause for 12 s."""
PULSE_AHEAD_US = 2 * SECOND_US
"""A watch averages over past seconds. Dated so, a push's last pulse need not wait for the next."""
LATEST_US = 15 * SECOND_US
"""A watch's readings reach the phone in bursts. Up to this late, they still count as live."""
PART_US = 40 * SECOND_US
"""A push that covers more is cut up. With `LATEST_US` before it, a part still fits a frame."""
MOST_PARTS = 90
MOST_FIXES = 20
REMEMBERED_PUSHES = 1024
REMEMBERED_UNSTORED = 16
_STEP_US = SECOND_US // MOTION_HZ
_OLDEST_US = MAX_FRAME_S * SECOND_US


@dataclass
class Session:
    """What one push must know of those before it. Times are the phone's."""

    message_id: int = -1
    end_us: int | None = None
    """Of the newest frame."""
    moved_us: int = 0
    """When the phone's own movement ended."""
    wrist_behind_us: int = 0
    pulse: tuple[int, float] | None = None
    battery_percent: float | None = None
    stored: dict[int, None] = field(default_factory=dict)
    unstored: dict[int, list[pb.Frame]] = field(default_factory=dict)

    def frames(self, push: Push, now_us: int) -> list[pb.Frame]:
        """The frames that are still to be stored. A push that comes again gets the same ones."""
        if push.message_id in self.stored:
            return []
        if push.message_id not in self.unstored:
            *earlier, newest = _parts(push)
            maker = self if push.message_id > self.message_id else Session()
            frames = maker._frame(newest, now_us)
            for frame in frames:
                frame.boot_id = _boot_id(push.session_id)
                frame.sequence = push.message_id
            for index, part in enumerate(earlier):  # They are backfill, and go after the live part.
                for frame in Session()._frame(part, now_us):
                    frame.boot_id = _boot_id(f"{push.session_id}/{push.message_id}")
                    frame.sequence = index
                    frame.waited_us = _newest_us(newest) - _newest_us(part)
                    frames.append(frame)
            self.unstored[push.message_id] = frames
            if len(self.unstored) > REMEMBERED_UNSTORED:
                del self.unstored[next(iter(self.unstored))]
        return self.unstored[push.message_id]

    def note_stored(self, message_id: int) -> None:
        self.unstored.pop(message_id, None)
        self.stored[message_id] = None
        if len(self.stored) > REMEMBERED_PUSHES:
            del self.stored[next(iter(self.stored))]

    def _frame(self, push: Push, now_us: int) -> list[pb.Frame]:
        """One frame, or none while nothing tells the recording's time."""
        if (span_us := self._span_us(push, now_us)) is None:
            return []
        start_us, end_us = span_us
        self.message_id = push.message_id
        end_us = max(end_us, start_us + 1)  # A length of 0 would mean that of its channels.
        self.end_us = end_us
        frame = pb.Frame(device_time_us=start_us, duration_us=end_us - start_us)
        if phone := push.series.get("phone"):
            self.moved_us = end_us
            _add_motion(frame, LOOSE_SITE, phone)
        if wrist := push.series.get("wrist"):
            # The seconds before this frame have been analysed, so late movement is put after them.
            late_us = start_us - _edges_us(wrist)[0]
            if self.wrist_behind_us + LONGEST_STEP_US < late_us <= LATEST_US:
                self.wrist_behind_us = late_us
            _add_motion(frame, "wrist", Series(wrist.times_us + self.wrist_behind_us, wrist.values))
        self._add_pulse(frame, push.series.get("pulse"))
        if battery := push.series.get("battery"):
            self.battery_percent = 100 * battery.values[-1, 0]
        if self.battery_percent is not None:  # The app tells of it only when it changes.
            _add_each_second(
                frame, pb.KIND_BATTERY, [self.battery_percent] * len(_seconds_us(frame))
            )
        fixes = [fix for fix in push.fixes if start_us - _OLDEST_US < fix[0] < end_us + LATEST_US]
        for time_us, fix in fixes[:: -(len(fixes) // MOST_FIXES + 1)][::-1]:
            frame.channels.append(fix)
            frame.channels[-1].offset_us = min(time_us, end_us) - start_us
        return [frame]

    def _span_us(self, push: Push, now_us: int) -> tuple[int, int] | None:
        """The phone's movement sets the time. Without it, a frame runs on to the newest reading."""
        before_us = self.end_us
        if phone := push.series.get("phone"):
            start_us, end_us = _edges_us(phone)
            if before_us and start_us < before_us < start_us + LATEST_US:
                start_us = before_us
            return start_us, end_us
        body = [push.series[name] for name in ("wrist", "pulse") if name in push.series]
        newest_us = _newest_us(push)
        if before_us is None or (body and newest_us < before_us - _OLDEST_US):  # A clock set back.
            # The first position of a recording is often one that the phone has kept for hours.
            if not (body or (newest_us and newest_us > now_us - LATEST_US)):
                return None
        elif newest_us <= before_us or newest_us < self.moved_us + 3 * SECOND_US:
            return before_us, before_us
        elif push.message_id == self.message_id + 1 and newest_us - before_us <= LATEST_US:
            return before_us, newest_us
        start_us = min([newest_us - SECOND_US, *(int(own.times_us[0]) for own in body)])
        if before_us and start_us < before_us < newest_us:
            start_us = before_us
        return start_us, newest_us

    def _add_pulse(self, frame: pb.Frame, pulses: Series | None) -> None:
        """The newest pulse for each whole second of the frame."""
        start_us = frame.device_time_us
        known = [self.pulse] if self.pulse else []
        if pulses:
            pairs = zip(pulses.times_us.tolist(), pulses.values[:, 0].tolist(), strict=True)
            known += [(max(t, start_us), bpm) for t, bpm in pairs if t >= start_us - LATEST_US]
        if not known:
            return
        self.pulse = known[-1]
        samples = []
        for time_us in _seconds_us(frame):
            near = [bpm for t, bpm in known if -PULSE_AHEAD_US <= time_us - t <= PULSE_HELD_US]
            samples.append(near[-1] if near else np.nan)
        _add_each_second(frame, pb.KIND_HEART_RATE, samples, "wrist")


def _parts(push: Push) -> list[Push]:
    """Oldest first. The battery stays with the newest."""
    body = {name: own for name, own in push.series.items() if name != "battery"}
    if not body:
        return [push]
    times_us = np.concatenate([own.times_us for own in body.values()])
    last_us = int(times_us.max())
    numbers = np.unique((last_us - times_us) // PART_US).tolist()
    if len(numbers) > MOST_PARTS:
        raise Refusal("payload: it holds over an hour of readings; shorten the batch period")
    parts = []
    for number in reversed(numbers):
        through_us = last_us - number * PART_US
        cut = {name: own.within(through_us - PART_US, through_us) for name, own in body.items()}
        series = {name: own for name, own in cut.items() if len(own.times_us)}
        fixes = [fix for fix in push.fixes if through_us - PART_US < fix[0] <= through_us]
        parts.append(replace(push, series=series, fixes=fixes))
    newest = parts[-1]
    newest.fixes = [fix for fix in push.fixes if len(parts) == 1 or fix[0] > last_us - PART_US]
    newest.series |= {name: own for name, own in push.series.items() if name == "battery"}
    return parts


def _newest_us(push: Push) -> int:
    """0 if it has no readings. A position or battery dated far from the body's does not count."""
    ends_us = {name: int(own.times_us[-1]) for name, own in push.series.items()}
    others_us = [ends_us.pop("battery", 0), *(time_us for time_us, _ in push.fixes)]
    if not ends_us:
        return max(others_us)
    body_us = max(ends_us.values())
    return max([body_us, *(time_us for time_us in others_us if time_us < body_us + LATEST_US)])


def _edges_us(motion: Series) -> tuple[int, int]:
    """Half a step past each end, on the grid. That is where the next push's movement begins."""
    times_us = motion.times_us
    step_us = float(np.median(np.diff(times_us))) if len(times_us) > 1 else _STEP_US
    half_us = min(step_us, LONGEST_STEP_US) / 2
    first = round((times_us[0] - half_us) / _STEP_US)
    last = max(first + 1, round((times_us[-1] + half_us) / _STEP_US))
    return first * _STEP_US, last * _STEP_US


def _add_motion(frame: pb.Frame, site: str, motion: Series) -> None:
    first_us, end_us = _edges_us(motion)
    grid_us = np.arange(first_us, end_us, _STEP_US)
    grid_us = grid_us[np.abs(grid_us - frame.device_time_us) < _OLDEST_US]
    if not len(grid_us):
        return
    times_us = motion.times_us
    values = np.stack([np.interp(grid_us, times_us, axis) for axis in motion.values.T], 1)
    steps_us = np.diff(times_us, prepend=times_us[0], append=times_us[-1])
    values[steps_us[np.searchsorted(times_us, grid_us)] > LONGEST_STEP_US] = np.nan
    offset_us = int(grid_us[0]) - frame.device_time_us
    channel = frame.channels.add(
        kind=pb.KIND_ACCELERATION, site=site, rate_hz=MOTION_HZ, offset_us=offset_us
    )
    add_samples(channel, values)


def _seconds_us(frame: pb.Frame) -> range:
    first_us = -(-frame.device_time_us // SECOND_US) * SECOND_US
    return range(first_us, frame.device_time_us + frame.duration_us, SECOND_US)


def _add_each_second(
    frame: pb.Frame, kind: pb.Kind.ValueType, samples: list[float], site: str = ""
) -> None:
    if np.isfinite(samples).any():
        offset_us = _seconds_us(frame).start - frame.device_time_us
        frame.channels.add(kind=kind, site=site, rate_hz=1, offset_us=offset_us, samples=samples)


def _boot_id(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:6])
