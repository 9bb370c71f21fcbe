"""How often a wearer's devices send, which says when a silence begins."""

import msgspec

from buddyline.stage.channels import HEART_KINDS, LONGEST_AWAITED_HEART_S
from buddyline.v1.frames_pb2 import StampedFrame

_LENGTH_KEPT_S = 60
"""A device's longest frame is expected again for this long, beside shorter ones."""
_GONE_AFTER_S = 6


class Sender(msgspec.Struct, array_like=True):
    frame_s: float
    frame_s_until_us: int
    has_heart: bool
    heard_us: int = 0


class Senders(msgspec.Struct, array_like=True):
    """The devices that are not yet overdue."""

    devices: dict[str, Sender] = {}

    def hear(self, stamped: StampedFrame, length_s: float) -> tuple[float, float]:
        """Note a frame. Gives the time until the last device is due, and that between results."""
        now_us = stamped.header.received_us
        length_s = max(length_s, 1.0)
        sender = self.devices.get(stamped.device_id)
        if sender is None or length_s > sender.frame_s or now_us > sender.frame_s_until_us:
            has_heart = any(channel.kind in HEART_KINDS for channel in stamped.frame.channels)
            sender = self.devices[stamped.device_id] = Sender(length_s, 0, has_heart)
        if length_s == sender.frame_s:
            sender.frame_s_until_us = now_us + round((_LENGTH_KEPT_S + length_s) * 1e6)
        sender.heard_us = now_us
        if len(self.devices) == 1:
            return sender.frame_s, sender.frame_s
        due_s = {n: s.frame_s - (now_us - s.heard_us) / 1e6 for n, s in self.devices.items()}
        self.devices = {n: s for n, s in self.devices.items() if due_s[n] > -_GONE_AFTER_S}
        senders = self.devices.values()
        hearts_s = [s.frame_s for s in senders if s.has_heart]
        awaited_s = [frame_s for frame_s in hearts_s if round(frame_s) <= LONGEST_AWAITED_HEART_S]
        return max(due_s.values()), max([min(s.frame_s for s in senders), *awaited_s])
