"""The newest word on every wearer. It is changed only on the event loop."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from google.protobuf.message import DecodeError
from pydantic import BaseModel, Field

from buddyline.logs import log
from buddyline.paging.faults import Fault
from buddyline.stage.wearer import PLATFORM
from buddyline.store.records import WearerRecord
from buddyline.v1.risk_pb2 import Alert, Status

from .tiles import STATUS_STALE_US, Detail, Tile, describe, for_viewer, in_detail, is_news


class FleetUpdate(BaseModel):
    now_us: int = Field(description="The server's clock. Work out ages from it.")
    connected: bool = Field(description="False while the console does not hear from Kafka.")
    complete: bool = Field(description="`tiles` is the whole fleet, and not only what changed.")
    tiles: list[Tile] = Field(description="Notices on the platform are a tile of that `presence`.")
    paging_faults: list[str] = Field(description="What keeps alerts from reaching contacts.")


@dataclass
class _Entry:
    wearer: WearerRecord
    is_enrolled: bool = False
    data: bytes = b""
    """The last `Status`, which is decoded only when somebody looks."""
    status: Status | None = None
    tile: Tile | None = None
    stale_at_us: int = 0
    version: int = 0
    texts: dict[bool, str] = field(default_factory=dict)


class Fleet:
    def __init__(self) -> None:
        self.connected = False
        self.paging_faults: list[Fault] = []
        self.version = 0
        """Rises with each change of a tile."""
        self._removed_at = 0
        self._entries: dict[str, _Entry] = {}

    def hear(self, wearer_id: str, data: bytes | None) -> None:
        """Take a message of the `status` stream."""
        entry = self._entry(wearer_id)
        if not entry.wearer.erased:
            entry.data = data or b""
            entry.tile = None
            if data and not entry.is_enrolled:  # Without Redis, a team must still see its own.
                with suppress(DecodeError):
                    entry.wearer.team = Status.FromString(data).header.wearer.team

    def enrol(self, wearer: WearerRecord) -> None:
        """Take a record of the registry."""
        entry = self._entry(wearer.id)
        if wearer.erased or wearer.team != entry.wearer.team:  # It leaves somebody's page.
            self.version = self._removed_at = self.version + 1
        if wearer.erased:
            self._entries[wearer.id] = _Entry(wearer)
        else:
            entry.wearer = wearer
            entry.tile = None
            entry.is_enrolled = True

    def names(self) -> dict[str, str]:
        """Everybody's name by id, as last heard of."""
        return {entry.wearer.id: entry.wearer.name for entry in list(self._entries.values())}

    def record(self, wearer_id: str) -> WearerRecord | None:
        """A wearer as last heard of, also while Redis is down."""
        entry = self._entries.get(wearer_id)
        return entry.wearer if entry and not entry.wearer.erased else None

    def records(self) -> list[WearerRecord]:
        """Everybody, as `record` gives them."""
        return [entry.wearer for entry in list(self._entries.values()) if not entry.wearer.erased]

    def status(self, wearer_id: str) -> Status | None:
        """The risk service's last word on a wearer. Any thread may ask."""
        with suppress(KeyError, DecodeError):
            return Status.FromString(data) if (data := self._entries[wearer_id].data) else None
        return None

    def open_alert(self, alert_id: str) -> tuple[WearerRecord, Alert] | None:
        """An alert that is not cleared, with its wearer. Only a status that names it is decoded."""
        for wearer_id, entry in self._entries.items():
            status = self.status(wearer_id) if alert_id.encode() in entry.data else None
            if status and alert_id in status.open_alerts:
                return entry.wearer, status.open_alerts[alert_id]
        return None

    def detail(self, wearer_id: str, now_us: int) -> Detail | None:
        if self.record(wearer_id) is None:
            return None
        entry = self._entries[wearer_id]
        return in_detail(self._tile(entry, now_us), entry.status)

    def unannounced(self, now_us: int, older_us: int) -> dict[str, WearerRecord]:
        """By watch, those put on watch some time ago without the risk service hearing of it."""
        found = {}
        for entry in self._entries.values():
            watch = entry.wearer.open_watch
            if watch and watch.commanded and now_us - watch.start_us > older_us:
                self._tile(entry, now_us)  # This decodes the status.
                if is_news(watch, entry.status or Status()):
                    found[watch.id] = entry.wearer
        return found

    def update(
        self,
        now_us: int,
        *,
        body_data: bool,
        after: int | None = None,
        sees: Callable[[str], bool] = lambda _: True,
    ) -> str:
        """A `FleetUpdate` as JSON, with the tiles that changed after a `version`.

        `sees` says which teams to show. Each tile is encoded once for all who are watching.
        """
        tiles = [
            (entry, self._tile(entry, now_us))
            for entry in self._entries.values()
            if not entry.wearer.erased and (sees(entry.wearer.team) or entry.wearer.id == PLATFORM)
        ]
        complete = after is None or after < self._removed_at
        texts = []
        for entry, tile in tiles:
            # Being retired hides nobody who is on watch after all, or has an open alert.
            is_gone = entry.wearer.retired and tile.presence == "off" and not tile.alerts
            if not is_gone and (complete or entry.version > (after or 0)):
                if body_data not in entry.texts:
                    shown = tile if body_data else for_viewer(tile)
                    entry.texts[body_data] = shown.model_dump_json(exclude_none=True)
                texts.append(entry.texts[body_data])
        empty = FleetUpdate(
            now_us=now_us,
            connected=self.connected,
            complete=complete,
            tiles=[],
            paging_faults=[text for text, team in self.paging_faults if not team or sees(team)],
        )
        return empty.model_dump_json().replace('"tiles":[]', f'"tiles":[{",".join(texts)}]')

    def _entry(self, wearer_id: str) -> _Entry:
        if wearer_id not in self._entries:
            self._entries[wearer_id] = _Entry(WearerRecord(wearer_id))
        return self._entries[wearer_id]

    def _tile(self, entry: _Entry, now_us: int) -> Tile:
        tile = entry.tile
        if tile and (now_us <= entry.stale_at_us or tile.stale or tile.presence == "off"):
            return tile
        try:
            entry.status = Status.FromString(entry.data) if entry.data else None
        except DecodeError:  # The last good status stays, and will turn stale.
            log.warning("a status does not decode", wearer_id=entry.wearer.id)
        tile = describe(entry.wearer, entry.status, now_us)
        self.version += 1
        if entry.wearer.retired:
            self._removed_at = self.version
        entry.tile = tile
        entry.version = self.version
        entry.texts = {}
        entry.stale_at_us = (entry.status.updated_us if entry.status else 0) + STATUS_STALE_US
        return tile
