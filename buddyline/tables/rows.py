"""The tables, worked out from the message definitions.

A stream's `results` are the table named after it. Every other repeated field whose items have a
`time_s` is a table of its own name, which several streams may share.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from math import isfinite
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor

from buddyline.errors import BuddylineError
from buddyline.stage.streams import STREAMS, StreamMessage, all_streams, row_fields, stream_of
from buddyline.v1.header_pb2 import Header

Row = dict[str, Any]

_KEY_COLUMNS = ("channel", "kind", "site", "joint", "aspect")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Table:
    """A table's columns, and the field that holds its rows in each stream."""

    name: str
    row_type: Descriptor
    fields: Mapping[str, str]

    @property
    def columns(self) -> list[str]:
        return ["time_s", *(f.name for f in self.row_type.fields if f.name != "time_s")]


def tables() -> Mapping[str, Table]:
    """Every table, by name. Those of the user's own services are among them."""
    return _tables_of(all_streams())


@cache
def _tables_of(streams: tuple[str, ...]) -> Mapping[str, Table]:
    found: dict[str, Table] = {}
    for stream in streams:
        for field, row_type in row_fields(STREAMS[stream]).items():
            name = stream if field == "results" else field
            others = found[name].fields if name in found else {}
            found[name] = Table(name, row_type, {**others, stream: field})
    return found


def find_table(name: str) -> Table:
    """The table called `name`."""
    if name not in tables():
        raise BuddylineError(f"No table is called {name!r}. There are: {', '.join(tables())}.")
    return tables()[name]


def rows_in(message: StreamMessage) -> Iterator[tuple[str, Row]]:
    """Each row of a message with its table's name. Absent values are left out."""
    stream = stream_of(message)
    behind_s = message.header.behind_s.get(stream)
    for field in row_fields(type(message)):
        name = stream if field == "results" else field
        for item in getattr(message, field):
            row = as_row(item)
            if behind_s:
                row["time_s"] = round(row["time_s"] - behind_s, 6)
            yield name, row


def as_row(item: Any) -> Row:
    """A message as plain values. Numbers and flags that cannot be absent are always there."""
    row = _defaults(item.DESCRIPTOR).copy()
    for field, value in item.ListFields():
        name, convert = _column(field)
        if convert is None:
            row[name] = value
        elif (plain := convert(value)) is not None:
            row[name] = plain
        else:
            row.pop(name, None)
    return row


def identified(table: str, row: Row, header: Header) -> Row:
    """The row with its deterministic `id`, its `wearer_id` and its `time` in RFC 3339."""
    time = format_time(header.watch.start_us + round(row["time_s"] * 1e6))
    return {"id": row_id(table, row, header), "wearer_id": header.wearer_id, "time": time, **row}


def row_id(table: str, row: Row, header: Header) -> str:
    """The same for every copy of a result, however the frames behind it were cut."""
    if own := row.get("id"):
        return str(own)
    parts = [header.watch.id, table, f"{row['time_s']:.3f}"]
    parts += [str(row[column]) for column in _KEY_COLUMNS if column in row]
    if header.backfill:
        parts.append(f"backfill{header.segment_number}")
    if not header.HasField("through_s"):
        parts.append("clock")  # Said in a silence. The data may still come, and say otherwise.
    return "/".join(parts)


def format_time(time_us: int) -> str:
    """Microseconds since 1970 in RFC 3339."""
    moment = _EPOCH + timedelta(microseconds=time_us)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


@cache
def _defaults(row_type: Descriptor) -> Row:
    return {
        field.name: field.default_value
        for field in row_type.fields
        if not (field.has_presence or field.is_repeated)
        and field.cpp_type not in (field.CPPTYPE_STRING, field.CPPTYPE_ENUM)
    }


@cache
def _column(field: FieldDescriptor) -> tuple[str, Any]:
    """A field's name, and the function that makes its value plain, if it needs one."""
    if field.message_type and field.message_type.GetOptions().map_entry:
        _, convert = _column(field.message_type.fields_by_name["value"])
        return field.name, lambda pairs: {
            key: convert(pairs[key]) if convert else pairs[key] for key in sorted(pairs)
        }
    convert = _converter(field)
    if field.is_repeated:
        return field.name, (lambda items: [convert(item) for item in items]) if convert else list
    return field.name, convert


def _converter(field: FieldDescriptor) -> Any:
    if field.message_type:
        return as_row
    if field.enum_type:
        prefix = field.enum_type.values[0].name.rpartition("_")[0] + "_"
        names = {v.number: v.name.removeprefix(prefix).lower() for v in field.enum_type.values}
        return names.get
    if field.type == field.TYPE_FLOAT:  # Drop the digits that widening to 64 bits made up.
        return lambda value: float(f"{value:.7g}") if isfinite(value) else None
    if field.type == field.TYPE_DOUBLE:
        return lambda value: round(value, 6) if isfinite(value) else None
    if field.type == field.TYPE_BYTES:
        return bytes.hex
    return None
