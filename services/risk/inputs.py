"""The values that rules can name, as `stream.field`, and how they are read from result rows."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any, TypeAlias

from buddyline.stage.channels import aux_key
from buddyline.v1.affect_pb2 import AffectResult
from buddyline.v1.anomalies_pb2 import AnomalyLevel
from buddyline.v1.cardiac_pb2 import CardiacResult
from buddyline.v1.motion_pb2 import MotionResult
from buddyline.v1.respiration_pb2 import RespirationResult

from .plug_ins import plug_in_tables

Values: TypeAlias = dict[str, Any]
"""Numbers, words and flags by input name. What is not known is left out."""

EACH_SECOND: dict[str, Any] = {
    "cardiac": CardiacResult,
    "respiration": RespirationResult,
    "motion": MotionResult,
}
SLOW: dict[str, Any] = {"affect": AffectResult, "anomalies": AnomalyLevel}
"""Streams with a row every 10 s. An anomaly level is named `anomalies.CHANNEL.field`."""
SLOW_LASTS_S = 15
"""A row of a slow stream counts for this long. Then its values are absent."""

MOVING_LIMITS = {
    "wearer.heart_limit_bpm": ("resting_heart_bpm", "working_heart_bpm"),
    "wearer.breath_limit_per_min": ("resting_breath_per_min", "working_breath_per_min"),
}
"""Each moves from its first limit to its second as the wearer's effort rises."""
DERIVED = (
    *MOVING_LIMITS,
    "wearer.effort",
    "wearer.heart_deviation_sd",
    "wearer.breath_deviation_sd",
    "wearer.heart_lost_s",
    "wearer.rateless_s",
    "wearer.rested_s",
    "risk.score",
    "heat.wbgt_c",
    "heat.mean_wbgt_c",
    "heat.metabolic_w",
    "heat.limit_c",
    "heat.recent_wbgt_c",
    "heat.recent_limit_c",
    "heat.read_s",
    "heat.watched_s",
    "heat.unread_s",
    "heat.last_excess_c",
    "heat.rest_s",
    "heat.heart_fall_bpm",
    "heat.strain_index",
)
"""Numbers that the risk stage works out from several streams."""


BY_CHANNEL = ("aux", "site")
"""Any name may follow these: that of one of the wearer's aux channels, or of a site's reading."""


def type_of(name: str) -> type | None:
    """`float`, `str` or `bool`, or `None` if no input has this name."""
    if name in DERIVED:
        return float
    stream, *channel, field_name = name.split(".") if "." in name else ("", "")
    if stream in BY_CHANNEL:
        return float if not channel and field_name == aux_key(field_name) else None
    row_type = _row_types().get(stream)
    if row_type is None or bool(channel) != (stream == "anomalies"):
        return None
    field = row_type.fields_by_name.get(field_name)
    if field is None or field.is_repeated or field.message_type:
        return None
    kinds = {field.CPPTYPE_STRING: str, field.CPPTYPE_ENUM: str, field.CPPTYPE_BOOL: bool}
    return kinds.get(field.cpp_type, float)


def inputs_like(name: str) -> Iterator[str]:
    """The inputs among which to look for a misspelt one."""
    stream, _, rest = name.partition(".")
    yield from DERIVED
    for own, row_type in _row_types().items():
        prefix = f"{own}.{rest.rpartition('.')[0] or 'breathing'}" if own == "anomalies" else own
        yield from filter(type_of, (f"{prefix}.{field.name}" for field in row_type.fields))
    if stream not in _row_types():
        near = get_close_matches(stream.lower(), BY_CHANNEL, 1)
        yield from (f"{own}.{aux_key(rest)}" for own in near)


def carrier_of(name: str) -> str:
    """The stream or table that brings an input. Aux values ride on the heart's results."""
    stream = name.partition(".")[0]
    return "cardiac" if stream == "aux" else stream


def _row_types() -> dict[str, Any]:
    shipped = {stream: row.DESCRIPTOR for stream, row in (EACH_SECOND | SLOW).items()}
    return {name: table.row_type for name, table in plug_in_tables().items()} | shipped


class ValueReader:
    """Reads one stream's rows. It fetches only the fields that are wanted, for speed."""

    def __init__(self, stream: str, wanted: set[str]) -> None:
        known = (EACH_SECOND | SLOW)[stream].DESCRIPTOR.fields_by_name
        fields = {n: n.rpartition(".")[2] for n in sorted(wanted) if n.startswith(f"{stream}.")}
        self._fields = [(name, field, known[field].has_presence) for name, field in fields.items()]
        self._reads_aux = stream == "cardiac" and any(name.startswith("aux.") for name in wanted)

    def read(self, row: Any, values: Values) -> None:
        """Add a row's values. NaN and empty words are not known."""
        for name, field, has_presence in self._fields:
            if value := getattr(row, field):
                if value == value:
                    values[name] = value
            elif value != "" and (not has_presence or row.HasField(field)):
                values[name] = value
        if self._reads_aux and (aux := row.aux):
            values.update((f"aux.{name}", value) for name, value in aux.items())

    def read_channel(self, row: Any, channel: str) -> Values:
        """The values of a slow stream's row, which may be those of only one `channel`."""
        values: Values = {}
        self.read(row, values)
        if not channel:
            return values
        return {
            n: value
            for n, value in values.items()
            if n.rpartition(".")[0] == f"anomalies.{channel}"
        }
