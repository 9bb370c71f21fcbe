"""The reports of Traccar Client and OwnTracks, as occasional frames."""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from buddyline.v1.frames_pb2 import Channel, Frame, Press
from buddyline.wall_clock import now_us

from ..limits import MAX_TIME_US, Refusal
from .fields import as_object, number, position

MAX_REPORTS = 100
_MILLISECONDS_FROM = 2**32


def traccar_id(body: Any) -> str:
    """The app's "device identifier", which can hold the token."""
    first = body[0] if isinstance(body, list) and body else body
    fields = first if isinstance(first, dict) else {}
    return str(fields.get("id") or fields.get("deviceid") or fields.get("device_id") or "")


def from_traccar(body: Any) -> list[Frame]:
    """The OsmAnd protocol: flat parameters, a list of those, or version 9's nested JSON."""
    if isinstance(body, dict) and isinstance(body.get("location"), dict | list):
        found = map(_nested, _reports(body["location"]))
    else:
        found = map(_flat, _reports(body))
    return [frame for frame in found if frame.channels or frame.presses]


def from_owntracks(body: Any) -> list[Frame]:
    """Of the app's many types of message, two say where the phone is."""
    frames = []
    for message in _reports(body):
        match message.get("_type"):
            case "location" | "transition":
                fix = position(message, "lat", "lon", "acc")
                frames.append(_frame(_time_us(message, "tst"), fix))
            case "encrypted":
                raise Refusal("_type: encrypted; clear the app's encryption key, and use HTTPS")
            case None:
                raise Refusal("_type: missing")
    return [frame for frame in frames if frame.channels]


def _reports(body: Any) -> list[dict[str, Any]]:
    items = body if isinstance(body, list) else [body]
    if len(items) > MAX_REPORTS:
        raise Refusal(f"body: {len(items)} reports is over the limit of {MAX_REPORTS}")
    return [as_object(item, "body") for item in items]


def _flat(fields: dict[str, Any]) -> Frame:
    """A phone that has no fix still reports, with a time alone, and may still send an SOS."""
    if isinstance(pair := fields.get("location"), str):
        fields = fields | dict(zip(("lat", "lon"), pair.split(","), strict=False))
    if not fields.keys() & {"lat", "lon", "timestamp", "alarm"}:
        raise Refusal("lat, lon: missing")
    is_valid = str(fields.get("valid")).lower() not in ("false", "0")
    has_fix = is_valid and ("lat" in fields or "lon" in fields)
    return _traccar_frame(fields, fields if has_fix else None, ("lat", "lon"), fields.get("alarm"))


def _nested(location: dict[str, Any]) -> Frame:
    extras = as_object(location.get("extras") or {}, "extras")
    coords = as_object(location.get("coords"), "coords")
    return _traccar_frame(location, coords, ("latitude", "longitude"), extras.get("alarm"))


def _traccar_frame(
    report: dict[str, Any], coords: dict[str, Any] | None, names: tuple[str, str], alarm: object
) -> Frame:
    """An SOS counts, whatever else is wrong with its report."""
    time_us = now_us()
    fix = None
    try:
        time_us = _time_us(report, "timestamp") if "timestamp" in report else time_us
        fix = None if coords is None else position(coords, *names, "accuracy")
    except Refusal:
        if alarm != "sos":
            raise
    return _frame(time_us, fix, is_sos=alarm == "sos")


def _time_us(fields: dict[str, Any], name: str) -> int:
    """Seconds or milliseconds since 1970, or ISO 8601, which is UTC unless it names a zone."""
    text = fields.get(name)
    time_s = 0.0
    try:
        time_s = number(fields, name)
        time_s /= 1000 if time_s >= _MILLISECONDS_FROM else 1
    except Refusal:
        with suppress(ValueError):
            moment = datetime.fromisoformat(str(text))
            time_s = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if not 0 < time_s * 1e6 < MAX_TIME_US:
        raise Refusal(f"{name}: must be seconds since 1970, or a time such as 2026-03-01T14:30Z")
    return round(time_s * 1e6)


def _frame(time_us: int, fix: Channel | None, *, is_sos: bool = False) -> Frame:
    """Its numbers come from its content, so a report that is sent again is the same frame."""
    return Frame(
        occasional=True,
        boot_id=int(is_sos),
        sequence=time_us,
        device_time_us=time_us,
        channels=[fix] if fix else [],
        presses=[Press(name="sos")] if is_sos else [],
    )
