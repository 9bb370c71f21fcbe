"""Hard limits: each stream is judged as it arrives, so that no other stream can hold it up."""

from typing import Any

import msgspec

from .book import Moment
from .conditions import Scene, Track, follow, resumed_tracks
from .inputs import Values

REMEMBERED_CHANGES = 200


class Lane(msgspec.Struct, array_like=True):
    """The hard limits on one stream."""

    watch_id: str | None = None
    tracks: dict[str, Track] = {}
    changes: list[tuple[str, float, list[str]]] = []
    """Watch, time and what held from then on: the merged score, which comes later, needs them."""

    def check(self, stream: str, message: Any, scene: Scene, unheard: tuple[float, float]) -> None:
        """Judge a message's rows, but no gap in `unheard`: the clock has dealt with that."""
        header, conditions = scene.header, scene.rules.hard[stream]
        if (watch_id := header.watch.id) != self.watch_id:
            self.watch_id = watch_id
            self.tracks = resumed_tracks(conditions, scene, header.after_s)
            self._note(header.after_s)
        reader = scene.rules.hard_readers[stream]
        for row in message.results[:]:  # A slice is several times quicker to walk.
            time_s = row.time_s
            if unheard[0] < time_s <= unheard[1] and row.reason == "gap":
                continue
            values: Values = {}
            reader.read(row, values)
            had_tracks = bool(self.tracks)
            follow(conditions, self.tracks, values, time_s, scene)
            if had_tracks or self.tracks:
                self._note(time_s)
        if header.watch_ended or (header.backfill and header.HasField("end_s")):
            at = Moment.in_signal(header, header.through_s)
            scene.outputs.extend(scene.book.end_all(list(self.tracks), at, "The data has ended."))
            self.tracks = {}
            self._note(header.through_s + 0.5)

    def holding_at(self, watch_id: str, time_s: float) -> list[str]:
        """What held in a second. Seconds must be asked for in order: earlier ones are forgotten."""
        for index in range(len(self.changes) - 1, -1, -1):
            changed_in, changed_s, names = self.changes[index]
            if changed_in == watch_id and changed_s <= time_s:
                del self.changes[:index]
                return names
        return []

    def _note(self, time_s: float) -> None:
        names = sorted(name for name, track in self.tracks.items() if track.holds)
        last = self.changes[-1] if self.changes else None
        if names != (last[2] if last and last[0] == self.watch_id else []):
            self.changes.append((self.watch_id or "", time_s, names))
            del self.changes[:-REMEMBERED_CHANGES]
