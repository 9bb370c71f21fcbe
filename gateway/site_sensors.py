"""Takes the readings of sensors that belong to a team, and attaches them to its wearers' frames."""

import numpy as np

from buddyline.errors import BuddylineError
from buddyline.stage.channels import WBGT, aux_key, channel_values, unit_conversion
from buddyline.store.accounts import team_key
from buddyline.store.records import DeviceRecord
from buddyline.store.site import SENSOR_LASTS_S, SiteReading, check_room
from buddyline.v1.frames_pb2 import KIND_AUX, KIND_SKIN_TEMPERATURE, Channel, Frame
from buddyline.v1.header_pb2 import Header

from .limits import Refusal

_DAY_US = 86_400_000_000


class Sites:
    """The gateway's copy of the readings, which goes on working while Redis is down."""

    def __init__(self) -> None:
        self.unwritten: dict[str, SiteReading] = {}
        self._known: dict[str, SiteReading] = {}
        self._by_team: dict[str, list[SiteReading]] = {}

    def take(self, device: DeviceRecord, frame: Frame, duration_us: int, received_us: int) -> None:
        """Keep the last value of each aux channel. Raises `Refusal` for a frame that has none."""
        channels = [channel for channel in frame.channels if channel.kind == KIND_AUX]
        if frame.presses:
            raise Refusal("presses: a site sensor is nobody's, so its buttons would call no help")
        if frame.channels and not channels:
            raise Refusal(f"channels: a site sensor sends aux channels, such as one named {WBGT}")
        taken_us = received_us - frame.waited_us
        # A clock that tells UTC reveals a stored frame. Any other counts from some other moment.
        if 0 < taken_us - (end_us := frame.device_time_us + duration_us) < _DAY_US:
            taken_us = end_us
        until_us = taken_us + SENSOR_LASTS_S * 1_000_000
        readings = [
            SiteReading(device.team or "", aux_key(own.name), value, taken_us, until_us, device.id)
            for own in channels
            if (value := _last_value(own)) is not None
        ]
        try:
            for reading in readings:
                reading.check()
            check_room(self._known.values(), readings)
        except BuddylineError as error:
            raise Refusal(f"channels: {error}") from None
        for reading in readings:
            if taken_us >= self._known.get(reading.key, reading).taken_us:
                self.unwritten[reading.key] = reading
        self._index(self._known | self.unwritten)

    def replace(self, stored: list[SiteReading]) -> None:
        """Take what Redis holds, now that `unwritten` is there."""
        self.unwritten = {}
        self._index({reading.key: reading for reading in stored})

    def attach(self, header: Header) -> None:
        """Add the readings in force to a frame's header. Of several sources the highest counts."""
        if not self._by_team:
            return
        site = header.wearer.site
        time_us = header.time_us if header.backfill else header.received_us
        for reading in self._by_team.get(team_key(header.wearer.team), ()):
            if time_us < reading.until_us and not (header.backfill and time_us < reading.taken_us):
                site[reading.name] = max(reading.value, site.get(reading.name, reading.value))

    def _index(self, known: dict[str, SiteReading]) -> None:
        self._known = known
        self._by_team = {}
        for reading in known.values():
            self._by_team.setdefault(team_key(reading.team), []).append(reading)


def _last_value(channel: Channel) -> float | None:
    values = channel_values(channel)[:, 0]
    if not len(known := values[np.isfinite(values)]):
        return None
    is_wbgt = aux_key(channel.name) == WBGT
    conversion = unit_conversion(KIND_SKIN_TEMPERATURE, channel.unit) if is_wbgt else (1.0, 0.0)
    if conversion is None:
        raise Refusal(f"channels: {WBGT} takes the unit c, f or k, not {channel.unit[:20]!r}")
    return float(f"{known[-1] * conversion[0] + conversion[1]:.6g}")
