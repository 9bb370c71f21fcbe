"""What the registry adds to a history: names, teams, and who wore which strap."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Self

from buddyline.errors import BuddylineError
from buddyline.settings import Settings
from buddyline.stage.wearer import PLATFORM
from buddyline.store.records import DeviceRecord, WearerRecord
from buddyline.store.registry import Registry


class Crew:
    def __init__(
        self, wearers: Iterable[WearerRecord], devices: Iterable[DeviceRecord] = ()
    ) -> None:
        self.wearers = {wearer.id: wearer for wearer in wearers}
        self.caveats: list[str] = []
        self._devices: dict[str | None, list[DeviceRecord]] = defaultdict(list)
        for device in devices:
            for wearer_id in {assignment.wearer_id for assignment in device.assignments}:
                self._devices[wearer_id].append(device)

    @classmethod
    def read(cls, settings: Settings) -> Self:
        """A history can be read with no stack running, so this does without a registry."""
        try:
            registry = Registry(settings)
            return cls(registry.wearers(), registry.devices())
        except BuddylineError:
            crew = cls([])
            crew.caveats.append(
                "The registry cannot be reached. People are shown by their ids, and a team is "
                "known only where the history names it."
            )
            return crew

    def name(self, wearer_id: str) -> str:
        if wearer_id == PLATFORM:
            return "The platform"
        return (wearer_id in self.wearers and self.wearers[wearer_id].name) or wearer_id

    def team(self, wearer_id: str) -> str:
        """As it is now."""
        return self.wearers[wearer_id].team if wearer_id in self.wearers else ""

    def straps(self, wearer_id: str, time_us: int) -> list[str]:
        """The devices that had been handed to somebody at that time."""
        worn = self._devices.get(wearer_id, ())
        return sorted(device.id for device in worn if device.wearer_at(time_us) == wearer_id)
