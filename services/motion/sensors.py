"""A wearer's motion channels, brought forward one second at a time."""

from collections.abc import Iterator

import msgspec
import numpy as np

from buddyline.stage.channels import LOOSE_ACCELERATION
from buddyline.stage.step import Step
from buddyline.v1.frames_pb2 import KIND_ACCELERATION, KIND_GYROSCOPE, KIND_JOINT_ANGLE
from buddyline.v1.signals_pb2 import QUALITY_FLAT

from .window import INPUT_HZ, LOOK_AHEAD_S, Floats, Window

TRUNK_SITES = ("chest", "torso", "sternum", "back", "waist", "pelvis", "hip", "body")
WRIST_SITES = ("wrist", "left_wrist", "right_wrist", "left_arm", "right_arm")
_DEAD_BELOW_G = 1e-6
"""Some loggers fill a dropout with zeros, which no live accelerometer reads."""
_NOTHING = np.full((INPUT_HZ, 3), np.nan, np.float32)


class Sensors(msgspec.Struct):
    """The windows of every channel seen in this segment, by site or by joint."""

    acceleration: dict[str, Window] = {}
    rotation: dict[str, Window] = {}
    joints: dict[str, Window] = {}
    flat: int = 0
    """A bit for each recent second in which an accelerometer was stuck."""
    loose: dict[str, Window] = {}
    """A phone's acceleration."""

    def advance(self, step: Step) -> Iterator[int]:
        """Take in the step. After each second, yield the time that the windows now describe."""
        acceleration = {}
        flat_seconds = set()
        for channel in step.samples(KIND_ACCELERATION):
            acceleration[channel.site] = channel.values
            for index, quality in enumerate(channel.quality):
                if quality == QUALITY_FLAT:
                    channel.values[index * INPUT_HZ : (index + 1) * INPUT_HZ] = np.nan
                    flat_seconds.add(index)
        rotation = {channel.site: channel.values for channel in step.samples(KIND_GYROSCOPE)}
        loose = {channel.site: channel.values for channel in step.samples(LOOSE_ACCELERATION)}
        joints = {
            channel.name or channel.site: channel.values[:, None]
            for channel in step.samples(KIND_JOINT_ANGLE)
            if channel.values.ndim == 1
        }
        for index in range(len(step.seconds) + LOOK_AHEAD_S * step.end):
            _push(self.acceleration, acceleration, index, _DEAD_BELOW_G)
            if rotation or self.rotation:
                _push(self.rotation, rotation, index)
            if loose or self.loose:
                _push(self.loose, loose, index, _DEAD_BELOW_G)
            if joints or self.joints:
                _push(self.joints, joints, index)
            self.flat = (self.flat << 1 | (index in flat_seconds)) & 0xFF
            yield step.after_s + index + 1 - LOOK_AHEAD_S

    @property
    def seen_by_all(self) -> int:
        """A bit for each recent second in which every channel had signal."""
        seen = -1
        for windows in (self.acceleration, self.rotation, self.joints):
            for window in windows.values():
                seen &= window.seen
        return seen

    def first_of(self, sites: tuple[str, ...]) -> str | None:
        """The first of `sites` whose accelerometer has had signal lately."""
        for site in sites:
            if site in self.acceleration and self.acceleration[site].seen:
                return site
        return None

    def why_silent(self) -> str:
        """The reason why the second being described has no signal."""
        if self.flat >> LOOK_AHEAD_S & 1:
            return "flat"
        return "gap" if self.acceleration or self.joints else "no_sensor"


def _push(
    windows: dict[str, Window], channels: dict[str, Floats], index: int, dead_below: float = 0.0
) -> None:
    part = slice(index * INPUT_HZ, (index + 1) * INPUT_HZ)
    for name, values in channels.items():
        if name not in windows and np.isfinite(values[part]).any():
            windows[name] = Window.empty(values.shape[1])
    for name, window in windows.items():
        second = channels[name][part] if name in channels else _NOTHING[:0]
        if len(second):
            window.push(np.ascontiguousarray(second), dead_below)
        elif window.seen:
            window.push(_NOTHING)
