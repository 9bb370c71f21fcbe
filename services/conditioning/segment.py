"""An unbroken run of a watch: gathers its devices' frames into whole seconds of signals."""

from math import ceil

import msgspec
import numpy as np
from numpy.typing import NDArray

from buddyline.stage.channels import channel_values
from buddyline.stage.merge import MAX_STEP_S
from buddyline.stage.requests import SIDE_BY_SIDE, Asking
from buddyline.v1 import frames_pb2 as pb
from buddyline.v1.header_pb2 import Header
from buddyline.v1.signals_pb2 import QUALITY_LEAD_OFF, Signal, Signals

from .channel import JITTER_S, ChannelState
from .grids import GRIDS
from .pace import Pace, Pacing

MAX_CHANNELS = 128
SAME_RATE = 0.02


class OpenSegment(msgspec.Struct, array_like=True):
    """Every second before `position_s` has been sent."""

    header: Header
    start_s: int
    position_s: int
    number: int = 0
    upload: int = 0
    pacing: Pacing = msgspec.field(default_factory=Pacing)
    channels: dict[str, ChannelState] = {}
    intervals: list[tuple[float, float]] = []
    presses: list[tuple[float, str]] = []
    usual: dict[str, NDArray[np.float64]] = {}
    """The histories that channels begin with, from the segment before."""

    @property
    def leading_s(self) -> float:
        return self.pacing.end_s if self.pacing.devices else self.position_s

    def add(
        self, stamped: pb.StampedFrame, pace: Pace, start_s: float, duration_s: float
    ) -> Asking[list[Signals]]:
        """Take the next frame of a device, and return the seconds that are now complete."""
        self.header = stamped.header
        device_id = stamped.device_id
        messages = []
        now_us = self.header.received_us
        channels = stamped.frame.channels[:]
        if (
            start_s + pace.behind_s >= self.position_s + 2
        ):  # Send the gap first, so grids stay short.
            pace.reach_s = max(pace.reach_s, start_s - 1)
            messages = self.send(self.pacing.horizon_s(now_us))
        placed_s = start_s + pace.behind_s
        reach_s = end_s = placed_s + duration_s
        for channel in channels:
            channel_end_s = self._feed(device_id, channel, placed_s + channel.offset_us / 1e6)
            if channel_end_s is not None and channel_end_s > end_s - 2 * JITTER_S:
                reach_s = min(reach_s, channel_end_s)
        yield SIDE_BY_SIDE
        self.note_presses(stamped.frame, start_s)
        pace.reach_s = max(pace.reach_s, reach_s - pace.behind_s)
        horizon_s = self.pacing.horizon_s(now_us)
        if self.presses and not channels:
            horizon_s = max(horizon_s, ceil(self.presses[-1][0]))
        return messages + self.send(horizon_s)

    def note_presses(self, frame: pb.Frame, start_s: float) -> None:
        """They go out with the second that they fall in. Risk reads them from the frame itself."""
        for press in frame.presses[:]:
            self.presses.append((self._unsent(start_s + press.offset_us / 1e6), press.name))

    def send(self, horizon_s: int) -> list[Signals]:
        """The seconds up to there that are not yet sent."""
        messages = []
        while self.position_s < horizon_s:
            messages.append(self._message(min(horizon_s, self.position_s + MAX_STEP_S)))
        return messages

    def close(self, *, watch_ended: bool) -> list[Signals]:
        """Send all that is left, the last second filled up with gaps."""
        end_s = max([self.leading_s, self.position_s, *(time_s for time_s, _ in self.presses)])
        horizons_s = self.pacing.last_horizons_s() if self.pacing.can_go_on else ()
        messages = [message for horizon_s in horizons_s for message in self.send(horizon_s)]
        messages += self.send(ceil(end_s - 1e-4)) or [self._message(self.position_s)]
        messages[-1].header.end_s = end_s
        messages[-1].header.watch_ended = watch_ended
        return messages

    def _unsent(self, time_s: float) -> float:
        """Events are not lost for being a little late: they move to the first unsent second."""
        return max(round(time_s, 5), self.position_s + 1e-3)

    def _feed(self, device_id: str, source: pb.Channel, start_s: float) -> float | None:
        kind = source.kind
        rate_hz = source.rate_hz
        if kind == pb.KIND_BEAT_INTERVAL:
            intervals_ms = channel_values(source)[:, 0].astype(float)
            ends_s = start_s + np.nancumsum(intervals_ms) / 1e3
            for end_s, interval_ms in zip(ends_s.tolist(), intervals_ms.tolist(), strict=True):
                if interval_ms > 0:
                    self.intervals.append((self._unsent(end_s), interval_ms))
            return None
        if kind not in GRIDS or not len(values := channel_values(source)):
            return None
        site = source.site or self.header.wearer.placement
        key = f"{device_id}/{kind}/{site}/{source.name}"
        channel = self.channels.get(key)
        if channel is None or abs(rate_hz / channel.device_rate_hz - 1) > SAME_RATE:
            if channel is None and len(self.channels) >= MAX_CHANNELS:
                del self.channels[min(self.channels, key=lambda k: self.channels[k].next_s or 0)]
            channel = self.channels[key] = ChannelState.new(
                device_id, kind, site, source.name, rate_hz
            )
            channel.history = self.usual.pop(key, channel.history).copy()
        return channel.feed(values, start_s, rate_hz, self.position_s)

    def _message(self, through_s: int) -> Signals:
        message = Signals(start_s=self.position_s)
        header = message.header
        header.CopyFrom(self.header)
        header.segment_s = self.start_s
        header.segment_number = self.number
        header.after_s = self.position_s
        header.through_s = through_s
        header.upload = self.upload
        if behind_s := self.pacing.behind_by_stream():
            header.behind_s.update(behind_s)
        if through_s > self.position_s:
            self._drain(through_s - self.position_s, message)
        if self.intervals:
            for time_s, interval_ms in self.intervals:
                if time_s <= through_s:
                    message.device_intervals.add(time_s=time_s, interval_ms=interval_ms)
            self.intervals = [event for event in self.intervals if event[0] > through_s]
        if self.presses:
            for time_s, kind in self.presses:
                if time_s <= through_s:
                    message.presses.add(time_s=time_s, kind=kind)
            self.presses = [event for event in self.presses if event[0] > through_s]
        self.position_s = through_s
        return message

    def _drain(self, seconds: int, message: Signals) -> None:
        sent: dict[tuple[int, str, str], tuple[str, Signal]] = {}
        for key, channel in list(self.channels.items()):
            if (signal := channel.drain(seconds, message)) is not None:
                name = channel.name
                if (channel.kind, channel.site, name) in sent:  # Two devices have it.
                    name = signal.name = f"{name}@{channel.device_id}"
                sent[channel.kind, channel.site, name] = channel.device_id, signal
            elif channel.device_id not in self.pacing.devices:
                del self.channels[key]
        for (kind, _, _), (device_id, pins) in sent.items():
            if kind == pb.KIND_LEAD_OFF:
                for owner, signal in sent.values():
                    if signal.kind == pb.KIND_ECG and owner == device_id:
                        _apply_lead_off(signal, pins)


def _apply_lead_off(ecg: Signal, pins: Signal) -> None:
    raised = np.frombuffer(pins.samples, np.float32).reshape(-1, pins.rate_hz) > 0.5
    off = 2 * raised.sum(axis=1) >= pins.rate_hz
    if off.any():
        verdicts = np.frombuffer(ecg.quality, np.uint8)
        ecg.quality = np.where(off, QUALITY_LEAD_OFF, verdicts).astype(np.uint8).tobytes()
