"""Checks on what the apps send. Each refusal begins with the field at fault."""

import json
from math import isfinite
from typing import Any

from buddyline.v1.frames_pb2 import KIND_POSITION, Channel

from ..limits import Refusal

_LARGEST = 1e30
"""Any value must fit a sample's 32 bits."""


def parse_json(body: bytes) -> Any:
    try:
        return json.loads(body, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise Refusal(f"body: not JSON: {error}") from None


def as_object(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Refusal(f"{name}: must be a JSON object")
    return value


def number(fields: dict[str, Any], name: str) -> float:
    """A field's number, which may be written as text."""
    value: Any = fields.get(name)
    try:
        if (
            not isinstance(value, bool)
            and isfinite(found := float(value))
            and abs(found) < _LARGEST
        ):
            return found
    except (TypeError, ValueError, OverflowError):
        pass
    raise Refusal(f"{name}: {'must be a number' if name in fields else 'missing'}")


def position(
    fields: dict[str, Any], latitude: str, longitude: str, accuracy: str
) -> Channel | None:
    """One fix, from the fields of these names. A negative accuracy says that there is none."""
    accuracy_m = 0.0 if fields.get(accuracy) in (None, "") else number(fields, accuracy)
    if accuracy_m < 0:
        return None
    degrees = number(fields, latitude), number(fields, longitude)
    for name, value, most in zip((latitude, longitude), degrees, (90, 180), strict=True):
        if abs(value) > most:
            raise Refusal(f"{name}: must lie between -{most} and {most} degrees")
    return Channel(kind=KIND_POSITION, rate_hz=1, samples=degrees, accuracy_m=accuracy_m)
