"""Hard limits: each stream is judged as it arrives, so that no other stream can hold it up."""

from typing import Any

import msgspec

from buddyline.stage.handover import Reached

from .book import Moment
from .conditions import ConditionTrack, Scene, follow, resumed_tracks
from .inputs import Values
from .presence import Presence

REMEMBERED_CHANGES = 200


class StreamLimits(msgspec.Struct, array_like=True):
    """The hard limits on one stream."""

    watch_id: str | None = None
    tracks: dict[str, ConditionTrack] = {}
    changes: list[tuple[str, float, list[str]]] = []
    """Watch, time and what held from then on: the merged score, which comes later, needs them."""
    reached: Reached = msgspec.field(default_factory=Reached)
    behind_s: int = 0
    put_off: tuple[int, int] = (0, 0)
    """The last seconds by which the stream's device was put further behind. They lack nothing."""

    def check(self, stream: str, message: Any, scene: Scene, presence: Presence) -> None:
        """Judge a message's rows."""
        header = scene.header
        conditions = scene.rules.hard[stream]
        if (watch_id := header.watch.id) != self.watch_id:
            self.watch_id = watch_id
            self.behind_s = 0
            self.put_off = (0, 0)
            self.tracks = resumed_tracks(conditions, scene, self.tracks, self.reached)
            self._note(header.after_s)
        self.reached.note(header, header.through_s)
        if (behind_s := header.behind_s.get(stream, 0)) > self.behind_s:
            goes_on = header.after_s <= self.put_off[1]
            self.put_off = self.put_off[0] if goes_on else header.after_s, header.through_s + 3
        self.behind_s = behind_s
        reader = scene.rules.hard_readers[stream]
        active = scene.book.active(watch_id) if scene.book.open else ()
        elsewhere = [name for name in active if name not in self.tracks]
        for row in message.results[:]:  # A slice is several times quicker to walk.
            time_s = row.time_s
            if row.reason == "gap" and self.is_explained(time_s, presence):
                continue
            values: Values = {}
            reader.read(row, values)
            had_tracks = bool(self.tracks)
            follow(conditions, self.tracks, values, time_s, scene, elsewhere)
            if had_tracks or self.tracks:
                self._note(time_s)
        if header.watch_ended or (header.backfill and header.HasField("end_s")):
            at = Moment.in_signal(header, header.through_s)
            successor = presence.successor_of(header)
            scene.outputs.extend(scene.book.end_watch(list(self.tracks), at, successor))
            if header.backfill:
                self.tracks = {}
                self._note(header.through_s + 0.5)

    def is_explained(self, time_s: float, presence: Presence) -> bool:
        """Whether a gap is no news: the clock has dealt with it, or its samples are to come."""
        first_s, last_s = presence.unheard
        return first_s < time_s - self.behind_s <= last_s or (
            self.put_off[0] < time_s <= self.put_off[1]
        )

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
