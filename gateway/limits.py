"""What the gateway accepts. A frame past a limit is refused at once, with the field named."""

import time
from math import isfinite

from buddyline.stage.channels import (
    AXES,
    UNITS,
    channel_values,
    frame_duration_us,
    kind_name,
    sample_count,
    unit_conversion,
)
from buddyline.v1 import frames_pb2 as pb

MAX_FRAME_BYTES = 256 * 1024
MAX_FRAME_S = 60
MAX_CHANNELS = 64
MAX_PRESSES = 32
MAX_TEXT_LENGTH = 64
MAX_RATE_HZ = 10_000
MIN_RATE_HZ = 1 / 60
MIN_RATES_HZ: dict[int, float] = {pb.KIND_ECG: 50, pb.KIND_PPG: 10}
MAX_INTERVAL_S = 3600
"""The longest beat interval. One that long is a gap, but it still advances the clock."""
MAX_FIX_AGE_S = 86400
"""An occasional frame may repeat the last known position, as a phone does after an outage."""
MAX_TIME_US = 1 << 53
MAX_FRAMES_PER_S = 100
MAX_BYTES_PER_S = 512 * 1024
BURST_S = 2.0
_KNOWN_KINDS = frozenset(pb.Kind.values())


class Refusal(Exception):
    """A frame that will never be accepted. The message begins with the field at fault."""


def check_frame(frame: pb.Frame, size_bytes: int) -> int:
    """Raise `Refusal` for a frame that breaks a rule. Returns its duration in microseconds."""
    if size_bytes > MAX_FRAME_BYTES:
        raise Refusal(f"frame: {size_bytes} bytes is over the limit of {MAX_FRAME_BYTES}")
    if len(frame.channels) > MAX_CHANNELS:
        raise Refusal(f"channels: {len(frame.channels)} is over the limit of {MAX_CHANNELS}")
    if len(frame.presses) > MAX_PRESSES:
        raise Refusal(f"presses: {len(frame.presses)} is over the limit of {MAX_PRESSES}")
    if not -MAX_TIME_US < frame.device_time_us < MAX_TIME_US:
        raise Refusal("device_time_us: too large for a time in microseconds")
    if not 0 <= frame.waited_us < 366 * 86400 * 10**6:
        raise Refusal("waited_us: must lie between 0 and a year")
    if frame.HasField("playback") and not (
        frame.device_time_us >= 0
        and 0 <= frame.playback.start_us + frame.device_time_us < MAX_TIME_US
    ):
        raise Refusal("playback.start_us: with device_time_us it must give a time after 1970")
    if frame.occasional and (frame.end_of_stream or frame.HasField("playback")):
        raise Refusal("occasional: such a frame ends no watch, and is part of no recording")
    for index, channel in enumerate(frame.channels[:]):
        if fault := _channel_fault(channel, frame.occasional):
            raise Refusal(f"channels[{index}].{fault}")
    duration_us = frame_duration_us(frame)
    if not 0 <= duration_us <= MAX_FRAME_S * 10**6:
        raise Refusal(f"duration_us: {duration_us / 1e6:g} s is not between 0 and {MAX_FRAME_S} s")
    for index, press in enumerate(frame.presses[:]):
        if not press.name or len(press.name) > MAX_TEXT_LENGTH:
            raise Refusal(f"presses[{index}].name: use sos, cancel or tag")
        if not 0 <= press.offset_us <= duration_us:
            raise Refusal(f"presses[{index}].offset_us: lies outside the frame")
    return duration_us


def _channel_fault(channel: pb.Channel, is_occasional: bool) -> str | None:
    kind = channel.kind
    rate_hz = channel.rate_hz
    offset_s = channel.offset_us / 1e6
    if kind == pb.KIND_UNSPECIFIED:
        return "kind: missing"
    if len(channel.site) > MAX_TEXT_LENGTH or len(channel.name) > MAX_TEXT_LENGTH:
        return f"site, name: at most {MAX_TEXT_LENGTH} characters each"
    if unit_conversion(kind, channel.unit) is None:
        return f"unit: {kind_name(kind)} takes {', '.join(UNITS[kind])}, not {channel.unit[:20]!r}"
    floats = len(channel.samples)
    counts = len(channel.counts)
    if counts and floats:
        return "counts: give samples or counts, not both"
    if counts and not (isfinite(channel.scale) and isfinite(channel.zero)):
        return "scale, zero: must be numbers"
    axes = AXES.get(kind, 1)
    if (floats + counts) % axes:
        return f"samples: {kind_name(kind)} has {axes} axes, so give a multiple of {axes} values"
    if kind == pb.KIND_BEAT_INTERVAL:
        intervals_s = channel_values(channel) / 1e3
        if not (intervals_s >= 0).all() or offset_s + intervals_s.sum() > MAX_FRAME_S + 1:
            return f"samples: beat intervals must be positive, and end within {MAX_FRAME_S} s"
        return "offset_us: too long before the frame" if offset_s < -MAX_INTERVAL_S else None
    if kind not in _KNOWN_KINDS:
        return (
            None if isfinite(rate_hz) and not 0 < rate_hz < MIN_RATE_HZ else "rate_hz: not a rate"
        )
    lowest_hz = MIN_RATES_HZ.get(kind, MIN_RATE_HZ)
    if not lowest_hz <= rate_hz <= MAX_RATE_HZ:
        return (
            f"rate_hz: {kind_name(kind)} needs {lowest_hz:.3g} to {MAX_RATE_HZ} Hz, not {rate_hz:g}"
        )
    if is_occasional and kind == pb.KIND_POSITION and offset_s < -MAX_FRAME_S:
        return "offset_us: the fix is over a day old" if offset_s < -MAX_FIX_AGE_S else None
    if not -MAX_FRAME_S <= offset_s <= MAX_FRAME_S:
        return f"offset_us: more than {MAX_FRAME_S} s from the frame's time"
    if offset_s + (sample_count(channel) - 1) / rate_hz > MAX_FRAME_S:
        return f"samples: they reach more than {MAX_FRAME_S} s past the frame's time"
    return None


class Allowance:
    """One device's share of the gateway. A device past it is slowed down, not refused."""

    def __init__(self) -> None:
        self._free_at = 0.0

    def spend(self, size_bytes: int) -> float:
        """Count a frame, and return how many seconds it has to wait."""
        now = time.monotonic()
        cost_s = max(1 / MAX_FRAMES_PER_S, size_bytes / MAX_BYTES_PER_S)
        self._free_at = max(self._free_at, now) + cost_s
        return max(0.0, self._free_at - now - BURST_S)
