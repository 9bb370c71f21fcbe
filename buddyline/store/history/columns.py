"""Turns messages into Arrow tables, column by column, from the message definitions."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa
from google.protobuf.descriptor import Descriptor
from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.message import DecodeError
from numpy.typing import NDArray

from buddyline.logs import log
from buddyline.stage.channels import AXES, UNITS, channel_values, kind_name
from buddyline.stage.streams import STREAMS
from buddyline.store.history.arrow import (
    from_bytes,
    from_lists,
    from_numpy,
    from_texts,
    from_values,
    table_of,
    to_numpy,
)
from buddyline.store.history.spool import Entry
from buddyline.tables.quality import quality_name
from buddyline.tables.rows import as_row, tables
from buddyline.v1.signals_pb2 import QUALITY_GOOD

WHOLE_MESSAGES = {"commands": "commands", "dead_letters": "dead-letters", "status": "status"}
"""Tables with one row for each message, and their streams."""
STATUS_EVERY_US = 60_000_000
"""Status repeats what the other tables hold, so one a minute is kept."""
TIME_TYPE = pa.timestamp("us", "UTC")

_NUMBER_TYPES: dict[int, Any] = {
    Field.CPPTYPE_FLOAT: np.float32,
    Field.CPPTYPE_DOUBLE: np.float64,
    Field.CPPTYPE_INT32: np.int32,
    Field.CPPTYPE_INT64: np.int64,
    Field.CPPTYPE_UINT32: np.uint32,
    Field.CPPTYPE_UINT64: np.uint64,
    Field.CPPTYPE_BOOL: np.bool_,
}

Columns = dict[str, Any]


def table_streams() -> Mapping[str, Collection[str]]:
    """Every table of the history, with the streams that feed it."""
    return {
        **{name: [stream] for name, stream in WHOLE_MESSAGES.items()},
        **{name: table.fields for name, table in tables().items()},
        "frames": ["frames"],
        "signal_faults": ["signals"],
    }


def empty_table(name: str) -> pa.Table:
    """`frames` or a table of `analyze`, with its columns and no rows."""
    columns = _frame_columns([])[0] if name == "frames" else _reflect(tables()[name].row_type, [])
    text = from_texts([])
    return table_of({**columns, "time": from_values([], TIME_TYPE), "watch_id": text, "lane": text})


class Batch:
    """Spooled messages. Each stream is decoded when a table first needs it."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self._raw: dict[str, list[bytes]] = defaultdict(list)
        self._decoded: dict[str, list[Any]] = {}
        self._stamps: dict[str, tuple[Any, ...]] = {}
        for stream, data in entries:
            self._raw[stream].append(data)

    def messages(self, stream: str) -> list[Any]:
        """A stream's messages. Any that do not decode are logged and left out."""
        if stream not in self._decoded:
            decoded = self._decoded[stream] = []
            for data in self._raw.pop(stream, ()):
                try:
                    decoded.append(STREAMS[stream].FromString(data))
                except DecodeError:
                    log.warning("a message does not decode", stream=stream, size=len(data))
        return self._decoded[stream]

    def stamps(self, stream: str) -> tuple[Any, ...]:
        """For each message: its watch, the watch's start, its time, lane, and if it is the last."""
        if stream not in self._stamps:
            rows = [_stamp(message.header, stream) for message in self.messages(stream)]
            columns = zip(*rows, strict=True) if rows else [()] * 5
            watch_ids, starts_us, times_us, lanes, ends = columns
            self._stamps[stream] = (
                from_texts(watch_ids),
                np.array(starts_us, np.int64),
                np.array(times_us, np.int64),
                from_texts(lanes),
                np.array(ends, bool),
            )
        return self._stamps[stream]

    def table(self, name: str) -> pa.Table | None:
        """A table's rows. The column `message` numbers the messages that they came in, from 1."""
        parts = []
        before = 1
        for stream in table_streams()[name]:
            messages = self.messages(stream)
            columns, counts = self._columns(name, stream, messages)
            if sum(counts):
                owner = np.repeat(np.arange(len(messages)), counts)
                watch_ids, starts_us, _, lanes, _ = self.stamps(stream)
                times_s = to_numpy(columns["time_s"]).astype(np.float64)
                if any(behind_s := [m.header.behind_s.get(stream, 0) for m in messages]):
                    times_s = columns["time_s"] = times_s - np.array(behind_s)[owner]
                sane = np.abs(times_s) < 1e10
                times_us = starts_us[owner] + np.round(np.where(sane, times_s, 0) * 1e6).astype(int)
                columns["time"] = from_numpy(times_us).view(TIME_TYPE)
                columns["watch_id"] = watch_ids.take(from_numpy(owner))
                columns["lane"] = lanes.take(from_numpy(owner))
                part = table_of({**columns, "message": owner + before})
                parts.append(part if sane.all() else part.filter(from_numpy(sane)))
            before += len(messages)
        return pa.concat_tables(parts) if parts else None

    def _columns(self, name: str, stream: str, messages: list[Any]) -> tuple[Columns, list[int]]:
        if not messages:
            return {}, []
        if name == "frames":
            return _frame_columns(messages)
        if name == "signal_faults":
            return _fault_columns(messages)
        if name in tables():
            table = tables()[name]
            groups = list(map(attrgetter(table.fields[stream]), messages))
            items = [item for group in groups if group for item in group[:]]
            return _reflect(table.row_type, items), list(map(len, groups))
        _, starts_us, times_us, *_ = self.stamps(stream)
        kept = np.ones(len(messages), bool)
        if stream == "status":
            kept[1:] = np.diff(times_us // STATUS_EVERY_US) != 0
        items = [message for message, keep in zip(messages, kept, strict=True) if keep]
        columns = _reflect(messages[0].DESCRIPTOR, items)
        columns["time_s"] = from_numpy((times_us - starts_us)[kept] / 1e6)
        columns["id"] = from_texts([message.header.id for message in items])
        return columns, kept.astype(int).tolist()


def _stamp(header: Any, stream: str) -> tuple[str, int, int, str, bool]:
    watch = header.watch
    lane = "backfill" if header.backfill else "live"
    if stream == "risk" and not header.HasField("through_s"):
        lane = "clock"
    return watch.id, watch.start_us, header.time_us, lane, header.watch_ended


def _reflect(row_type: Descriptor, items: Sequence[Any]) -> Columns:
    columns: Columns = {"time_s": None}
    for field in row_type.fields:
        name = field.name
        if name == "header":
            continue
        values = list(map(attrgetter(name), items))
        if field.cpp_type in _NUMBER_TYPES and not field.is_repeated:
            columns[name] = _numbers(field, values, items)
        elif field.type in (Field.TYPE_STRING, Field.TYPE_BYTES) and not field.is_repeated:
            convert = from_texts if field.type == Field.TYPE_STRING else from_bytes
            columns[name] = convert([value or None for value in values])
        else:
            pairs = zip(items, values, strict=True)
            plain = [as_row(item).get(name) if value else None for item, value in pairs]
            columns[name] = from_texts(map(_text, plain))
    return columns


def _numbers(field: Field, values: list[Any], items: Sequence[Any]) -> pa.Array:
    numbers = np.array(values, _NUMBER_TYPES[field.cpp_type])
    absent: NDArray[np.bool_] = ~np.isfinite(numbers)
    if field.has_presence:  # Only a zero can be an absent value, so only zeros are asked about.
        name = field.name
        zeros = np.flatnonzero(numbers == 0)
        absent[zeros] = [not items[index].HasField(name) for index in zeros.tolist()]
    return from_numpy(numbers, absent)


def _text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def _frame_columns(messages: list[Any]) -> tuple[Columns, list[int]]:
    """A row for each channel of each frame, with its samples unfiltered."""
    rows: list[tuple[Any, ...]] = []
    samples = []
    counts = []
    for stamped in messages:
        frame = stamped.frame
        before = len(rows)
        start_us = stamped.start_us - stamped.header.watch.start_us
        source = stamped.device_id, frame.boot_id, frame.sequence
        for channel in frame.channels:
            try:
                samples.append(channel_values(channel).ravel())
            except ValueError:
                log.warning("a channel's samples do not fit its axes", device=stamped.device_id)
                continue
            rows.append((start_us + channel.offset_us, *_describe(channel), *source))
        counts.append(len(rows) - before)
    columns: Any = zip(*rows, strict=True) if rows else [()] * 10
    times_us, kinds, sites, names, units, rates_hz, accuracies, devices, boots, sequences = columns
    accuracies_m = np.array(accuracies, np.float32)
    kind_names = {kind: kind_name(kind) for kind in set(kinds)}
    return {
        "time_s": from_numpy(np.array(times_us) / 1e6),
        "kind": from_texts([kind_names[kind] for kind in kinds]),
        "site": from_texts(sites),
        "name": from_texts(names),
        "unit": from_texts(map(_UNIT.get, kinds, units)),
        "rate_hz": np.array(rates_hz, np.float64),
        "axes": np.array([AXES.get(kind, 1) for kind in kinds], np.int8),
        "samples": from_lists(samples),
        "device_id": from_texts(devices),
        "boot_id": np.array(boots, np.uint64),
        "sequence": np.array(sequences, np.uint64),
        "accuracy_m": from_numpy(accuracies_m, ~(accuracies_m > 0)),
    }, counts


_describe = attrgetter("kind", "site", "name", "unit", "rate_hz", "accuracy_m")
_UNIT = {kind: next(iter(units)) for kind, units in UNITS.items()}


def _fault_columns(messages: list[Any]) -> tuple[Columns, list[int]]:
    """A row for each second in which a channel was not good. `time_s` is the second's end."""
    rows: list[tuple[Any, ...]] = []
    counts = []
    for message in messages:
        before = len(rows)
        for signal in message.signals:
            verdicts = signal.quality
            if verdicts.count(QUALITY_GOOD) < len(verdicts):
                channel = kind_name(signal.kind), signal.site, signal.name
                rows += [
                    (float(second), *channel, quality_name(verdict))
                    for second, verdict in enumerate(verdicts, message.start_s + 1)
                    if verdict != QUALITY_GOOD
                ]
        counts.append(len(rows) - before)
    if not rows:
        return {}, counts
    times_s, *texts = zip(*rows, strict=True)
    named = dict(zip(("kind", "site", "name", "quality"), map(from_texts, texts), strict=True))
    return {"time_s": from_numpy(np.array(times_s)), **named}, counts
