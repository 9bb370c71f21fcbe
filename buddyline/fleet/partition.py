"""The wearers of one partition: their drivers, and what has to be saved of them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from google.protobuf.message import DecodeError

from buddyline.fleet import metrics
from buddyline.kafka.places import BEYOND, Place, Places
from buddyline.logs import log
from buddyline.stage.driver import Driver
from buddyline.stage.interface import Stage
from buddyline.stage.requests import Asking
from buddyline.stage.routing import CannotStart, Drivers, Key
from buddyline.stage.streams import STREAMS, StreamMessage, stream_in, stream_of, topic
from buddyline.store.snapshots import Loaded, Progress, SnapshotStore
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.header_pb2 import DeadLetter, Header
from buddyline.wall_clock import now_us

CAREFUL_AFTER_STARTS = 3
"""After this many starts without a save, inputs are processed one by one to find the deadly one."""
UNSAVED = b"this state could not be saved"
"""Takes the place of a wearer's older state, which the newer offsets do not fit."""


class Outgoing(NamedTuple):
    """A message on its way to a topic."""

    topic: str
    key: str
    value: bytes
    received_us: int = 0
    """When the live frame behind it reached the gateway, if there is one."""


class Partition:
    """Processes records. It touches Redis only through its store, and Kafka not at all."""

    def __init__(
        self,
        service: str,
        number: int,
        stage: Stage[Any],
        inputs: Sequence[str],
        store: SnapshotStore,
    ) -> None:
        self.store = store
        self.progress = Progress()
        self.drivers = Drivers(stage, inputs, self._stage_failed)
        self.careful = False
        self.has_just_erased = False
        """`buddyline erase` is waiting for the next snapshot."""
        self.must_restate = True
        """Kafka may have lost the last outputs, which the next tick tells the stage."""
        self.checkpointed_at = 0.0
        """Its last turn to save and commit. A save that cannot wait commits nothing, so is none."""
        self._service = service
        self._number = number
        self._stage = stage
        self._suspect = ""
        self._due: dict[Key, Driver[Any]] = {}
        """Drivers that may have work to do."""
        self._touched: dict[Key, Driver[Any]] = {}
        """Those that may have outputs."""
        self._unsaved: set[Key] = set()
        self._unsavable: set[Key] = set()
        self._saved_records: dict[str, bytes] = {}
        self._letters: list[StreamMessage] = []

    def load(self, loaded: Loaded) -> None:
        """Go on from a snapshot. A wearer whose state cannot be read starts afresh, loudly."""
        self.progress = loaded.progress or Progress()
        self.careful = loaded.failed_starts >= CAREFUL_AFTER_STARTS
        self._suspect = loaded.suspect
        for key, data in loaded.drivers.items():
            try:
                self.drivers.restore(key, data)
            except Exception as error:  # noqa: BLE001 - the others must still be watched
                header = Header(wearer_id=key[0], backfill=bool(key[1]))
                cause = UNSAVED.decode() if data == UNSAVED else error
                self._dead_letter(header, f"unreadable snapshot: {cause}", payload=data)

    def recover(self, values: Mapping[str, bytes]) -> None:
        """Rebuild wearers that have no snapshot from their last message on a compacted stream."""
        message_type = STREAMS[str(self._stage.recovers_from)]
        for wearer_id, value in values.items():
            try:
                message = message_type.FromString(value)
                if message.header.wearer_id != wearer_id:
                    raise ValueError("it is not about the wearer whose key it has")
                key = (wearer_id, False)
                if key not in self.drivers and (state := self._stage.recover(message)) is not None:
                    self.drivers.add(key, message.header, state)
                    self._unsaved.add(key)
            except Exception as error:  # noqa: BLE001 - the others must still be recovered
                header = Header(wearer_id=wearer_id)
                self._dead_letter(header, f"unreadable status: {error}", payload=value)

    def expect_topics(self, topic_ids: dict[str, str]) -> None:
        """Drop the offsets in any other topic, also in an earlier one of the same name."""
        progress = self.progress
        for name in list(progress.offsets):
            if name not in topic_ids or progress.topic_ids.get(name) != topic_ids[name]:
                del progress.offsets[name]
                progress.stamps_ms.pop(name, None)
        # An input that the stage has gained joins the others where they are. Its past would be
        # taken for new segments, and end the running ones.
        if progress.topic_ids and (stamp_ms := max(progress.stamps_ms.values(), default=0)):
            for name in topic_ids.keys() - progress.topic_ids.keys():
                progress.offsets[name] = BEYOND
                progress.stamps_ms[name] = stamp_ms
        progress.topic_ids = topic_ids

    def places(self) -> Places:
        """Where to go on in each topic that has been read."""
        stamps_ms = self.progress.stamps_ms
        return {
            TopicPartition(name, self._number): Place(offset, stamps_ms.get(name, 0))
            for name, offset in self.progress.offsets.items()
        }

    def receive(self, name: str, records: Sequence[Any]) -> None:
        """Hand the next records of one topic to their wearers' drivers."""
        self.progress.offsets[name] = records[-1].offset + 1
        stream = stream_in(name)
        parse = STREAMS[stream].FromString
        is_command = stream == "commands"
        for record in records:
            try:
                message: Any = parse(record.value or b"")
            except DecodeError as error:
                self._set_aside(name, record, f"not a {stream} message: {error}")
                continue
            wearer_id = message.header.wearer_id
            if not wearer_id:
                self._set_aside(name, record, "header.wearer_id is empty")
            elif wearer_id in self.progress.erased:
                metrics.DROPPED.labels("erased").inc()
            elif is_command and message.action == Command.ACTION_ERASE:
                self.erase(wearer_id)
                self.has_just_erased = True
            else:
                try:
                    key = self.drivers.route(stream, message)
                except CannotStart as error:
                    self._set_aside(name, record, f"the stage cannot start: {error}")
                    continue
                if key:
                    self._due[key] = self.drivers[key]
                    self._unsaved.add(key)

    def receive_carefully(self, name: str, record: Any) -> None:
        """As `receive`, but set the record aside if it has killed the process twice on its own."""
        place = f"{name}@{record.offset}"
        if self._suspect == f"{place} again":
            self.progress.offsets[name] = record.offset + 1
            self._set_aside(name, record, "it crashed the process again and again")
            return
        self.store.note_suspect(f"{place} again" if self._suspect == place else place)
        self.receive(name, [record])

    def tick(self, time_us: int, elapsed_s: float) -> None:
        """Let the wall clock reach every driver."""
        restate = self.must_restate
        self.must_restate = False
        for key in self.drivers.tick(time_us, elapsed_s, restate):
            self._due[key] = self.drivers[key]

    def tasks(self) -> list[Asking[None]]:
        """The work that the last records and ticks have made possible."""
        due = self._due
        self._due = {}
        self._touched |= due
        return [driver.advance() for driver in due.values()]

    def take_outputs(self) -> list[Outgoing]:
        """What may be published now. What must be stored first goes to the outbox instead."""
        messages = self._letters
        self._letters = []
        for key, driver in self._touched.items():
            if driver.outputs:  # A tick that leads to nothing is not worth a snapshot.
                messages += driver.take_outputs()
                self._unsaved.add(key)
        self._touched = {}
        outgoing = []
        for message in messages:
            stream = stream_of(message)
            header = message.header
            name = topic(stream, backfill=header.backfill)
            value = message.SerializeToString()
            if stream in self._stage.stored_first:
                self.progress.outbox.append((name, header.wearer_id, value))
            else:
                is_live = header.HasField("through_s") and not header.backfill
                outgoing.append(
                    Outgoing(name, header.wearer_id, value, is_live * header.received_us)
                )
        return outgoing

    def save(self) -> bool:
        """Write what has changed, with the offsets. False if the partition has another owner."""
        verdict = self._save(self._unsaved, whole=False)
        if verdict == "wiped":
            self._saved_records.clear()
            verdict = self._save(set(self.drivers), whole=True)
        metrics.SNAPSHOTS.labels(verdict).inc()
        self._unsaved = set()
        self.careful = False
        self.has_just_erased = False
        return verdict == "saved"

    def _save(self, keys: set[Key], *, whole: bool) -> str:
        states: dict[Key, bytes] = {}
        records: dict[str, bytes] = {}
        for key in keys:
            wearer_id, backfill = key
            if key not in self.drivers:
                states[key] = b""
                records |= {k: b"" for k in self._saved_records if k.endswith(f":{wearer_id}")}
                continue
            driver = self.drivers[key]
            states[key] = UNSAVED
            try:
                states[key] = driver.snapshot()
                for name, value in ({} if backfill else self._stage.records(driver.state)).items():
                    if self._saved_records.get(f"buddyline:{name}:{wearer_id}") != value:
                        records[f"buddyline:{name}:{wearer_id}"] = value
                self._unsavable.discard(key)
            except Exception as error:  # noqa: BLE001 - the others must still be saved
                # The stage still works, so its state is kept. Resetting it would lose what it knows
                # of the wearer, perhaps again at every snapshot.
                if key not in self._unsavable:
                    self._unsavable.add(key)
                    reason = f"the wearer is watched, but cannot be saved: {error!r}"
                    self._dead_letter(driver.header, reason)
        verdict = self.store.save(self.progress, states, records, whole=whole)
        if verdict == "saved":
            self._saved_records |= records
        return verdict

    def erase(self, wearer_id: str) -> None:
        """Drop all that is held of a wearer, and all that may still come."""
        self.progress.erased.add(wearer_id)
        self.progress.outbox = [item for item in self.progress.outbox if item[1] != wearer_id]
        for key in {
            (wearer_id, 0),
            (wearer_id, 1),
            *(k for k in self.drivers if k[0] == wearer_id),
        }:
            self.drivers.pop(key, None)
            self._due.pop(key, None)
            self._touched.pop(key, None)
            self._unsaved.add(key)

    def _stage_failed(self, header: Header, error: Exception) -> None:
        log.error("stage failed; the wearer is reset", wearer_id=header.wearer_id, exc_info=error)
        self._dead_letter(header, f"the stage failed, and the wearer was reset: {error!r}")

    def _set_aside(self, name: str, record: Any, reason: str) -> None:
        header = Header(
            id=f"{name}/{self._number}/{record.offset}",
            wearer_id=(record.key or b"").decode(errors="replace"),
        )
        where = {"topic": name, "partition": self._number, "offset": record.offset}
        self._dead_letter(header, reason, payload=record.value or b"", **where)

    def _dead_letter(self, about: Header, reason: str, **fields: Any) -> None:
        header = Header(
            id=f"{self._service}/{about.id}", wearer_id=about.wearer_id, time_us=now_us()
        )
        self._letters.append(
            DeadLetter(header=header, service=self._service, reason=reason, **fields)
        )
        metrics.DEAD_LETTERS.inc()
        log.warning("dead letter", wearer_id=about.wearer_id, reason=reason)
