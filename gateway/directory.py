"""The gateway's copy of the registry, which keeps it working while Redis is down."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from buddyline.errors import BuddylineError
from buddyline.logs import log
from buddyline.store.anchors import AnchorStore
from buddyline.store.records import DeviceRecord, WearerRecord
from buddyline.store.registry import Registry, RegistryUnavailable
from buddyline.store.site import load_readings, store_readings

from .site_sensors import Sites

REFRESH_S = 0.5
HURRIED_REFRESH_S = 0.02
REST_S = 2.0
"""How long Redis is left alone after a failure, so that its time-outs do not delay frames."""

_Result = TypeVar("_Result")


class Directory:
    """Devices by token, and wearers by id."""

    def __init__(self, registry: Registry) -> None:
        self.loaded = False
        self.wearers: dict[str, WearerRecord] = {}
        self.devices: dict[str, DeviceRecord] = {}
        self._registry = registry
        self._anchors = AnchorStore(registry.redis)
        self._by_token: dict[str, DeviceRecord] = {}
        self._change = 0
        self._unwritten: list[tuple[str, Callable[[WearerRecord], object]]] = []
        self._refreshed_at = self._failed_at = -REST_S

    def device(self, token_sha256: str) -> DeviceRecord | None:
        """The device that has this token. An unknown one may be new, so Redis is asked."""
        if token_sha256 not in self._by_token:
            self.refresh(HURRIED_REFRESH_S)
        return self._by_token.get(token_sha256)

    def refresh(self, unless_within_s: float = 0.0) -> None:
        """Write what is waiting to be written, and read what has changed."""
        if time.monotonic() - self._refreshed_at >= unless_within_s:
            self._try(self._refresh)
            self._refreshed_at = time.monotonic()

    def update_wearer(self, wearer_id: str, change: Callable[[WearerRecord], object]) -> None:
        """Apply a change in the registry; while that is down, here now and there later."""
        self._unwritten.append((wearer_id, change))
        self.refresh()
        if self._unwritten:
            change(self.wearers[wearer_id])

    def sync_anchors(
        self, device_id: str, boot: str, proposed: dict[int, int], dropped: Sequence[int] = ()
    ) -> dict[int, int] | None:
        """See `AnchorStore.sync`. `None` while Redis is down."""
        return self._try(lambda: self._anchors.sync(device_id, boot, proposed, dropped))

    def sync_sites(self, sites: Sites) -> None:
        """Write this gateway's site readings, and read everybody's."""

        def sync() -> None:
            store_readings(self._registry.redis, sites.unwritten.values())
            sites.replace(load_readings(self._registry.redis))

        self._try(sync)

    def _refresh(self) -> None:
        while self._unwritten:
            wearer_id, change = self._unwritten[0]
            try:
                self._registry.update_wearer(wearer_id, change)
            except RegistryUnavailable:
                raise
            except BuddylineError:  # The registry has lost them, but their devices still send.
                change(self.wearers[wearer_id])
            self._unwritten.pop(0)
        self._change, records = self._registry.changes(self._change)
        for record in records:
            if isinstance(record, WearerRecord):
                self.wearers[record.id] = record
                continue
            if previous := self.devices.get(record.id):
                self._by_token.pop(previous.token_sha256, None)
            self.devices[record.id] = record
            if record.token_sha256:
                self._by_token[record.token_sha256] = record
        self.loaded = True

    def _try(self, call: Callable[[], _Result]) -> _Result | None:
        if time.monotonic() - self._failed_at < REST_S:
            return None
        try:
            return call()
        except RegistryUnavailable as error:
            log.warning("the registry is down; using the copy", cause=str(error.__cause__))
            self._failed_at = time.monotonic()
            return None
