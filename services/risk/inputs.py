"""The values that rules can name, as `stream.field`, and how they are read from result rows."""

from typing import Any, TypeAlias

from buddyline.v1.affect_pb2 import AffectResult
from buddyline.v1.anomalies_pb2 import AnomalyLevel
from buddyline.v1.cardiac_pb2 import CardiacResult
from buddyline.v1.motion_pb2 import MotionResult
from buddyline.v1.respiration_pb2 import RespirationResult

Values: TypeAlias = dict[str, Any]
"""Numbers, words and flags by input name. What is not known is left out."""

EACH_SECOND: dict[str, Any] = {
    "cardiac": CardiacResult,
    "respiration": RespirationResult,
    "motion": MotionResult,
}
SLOW: dict[str, Any] = {"affect": AffectResult, "anomalies": AnomalyLevel}
"""Streams with a row every 10 s. An anomaly level is named `anomalies.CHANNEL.field`."""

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
)
"""Numbers that the risk stage works out from several streams."""


def type_of(name: str) -> type | None:
    """`float`, `str` or `bool`, or `None` if no input has this name."""
    if name in DERIVED:
        return float
    stream, *channel, field_name = name.split(".") if "." in name else ("", "")
    row_type = (EACH_SECOND | SLOW).get(stream)
    if row_type is None or bool(channel) != (row_type is AnomalyLevel):
        return None
    field = row_type.DESCRIPTOR.fields_by_name.get(field_name)
    if field is None or field.is_repeated or field.message_type:
        return None
    return {field.CPPTYPE_STRING: str, field.CPPTYPE_BOOL: bool}.get(field.cpp_type, float)


class ValueReader:
    """Reads one stream's rows. It fetches only the fields that are wanted, for speed."""

    def __init__(self, stream: str, wanted: set[str]) -> None:
        known = (EACH_SECOND | SLOW)[stream].DESCRIPTOR.fields_by_name
        fields = {n: n.rpartition(".")[2] for n in sorted(wanted) if n.startswith(f"{stream}.")}
        self._fields = [(name, field, known[field].has_presence) for name, field in fields.items()]

    def read(self, row: Any, values: Values) -> None:
        """Add a row's values. NaN and empty words are not known."""
        for name, field, has_presence in self._fields:
            if value := getattr(row, field):
                if value == value:
                    values[name] = value
            elif value != "" and (not has_presence or row.HasField(field)):
                values[name] = value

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
