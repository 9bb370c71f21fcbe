"""Reads one HTTP push of the Sensor Logger app into its sensors' readings."""

from dataclasses import dataclass, field
from math import hypot
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from buddyline.v1.frames_pb2 import Channel

from ..limits import MAX_TIME_US, Refusal
from .fields import as_object, number, position

STANDARD_GRAVITY = 9.80665
_FIELDS = {
    "totalacceleration": ("x", "y", "z"),
    "accelerometer": ("x", "y", "z"),
    "gravity": ("x", "y", "z"),
    "wristmotion": tuple(f"{part}{axis}" for part in ("acceleration", "gravity") for axis in "XYZ"),
    "heartrate": ("bpm",),
    "battery": ("batteryLevel",),
}
_LOCATIONS = ("location", "watchlocation")
_EARLIEST_US = 10**14
"""1973. A smaller time is not in nanoseconds."""


class Series(NamedTuple):
    """One sensor's readings in order of time, with a row of values for each."""

    times_us: NDArray[np.int64]
    values: NDArray[np.float64]

    def within(self, after_us: int, through_us: int) -> "Series":
        kept = (self.times_us > after_us) & (self.times_us <= through_us)
        return Series(self.times_us[kept], self.values[kept])


@dataclass
class Push:
    session_id: str = ""
    message_id: int = 0
    series: dict[str, Series] = field(default_factory=dict)
    """Any of `phone` and `wrist` in g with gravity, `pulse` in bpm, and `battery` from 0 to 1."""
    fixes: list[tuple[int, Channel]] = field(default_factory=list)
    fault: str = ""
    """What is wrong with the first bad reading. The others still count: one may be an emergency."""
    note: str = ""


def read_push(body: Any) -> Push:
    """A push without a `sessionId` is the app's test of the address, and may hold no readings."""
    payload = as_object(body, "body").get("payload")
    if not isinstance(payload, list):
        raise Refusal("payload: must be a list of readings")
    push = Push()
    rows: dict[str, dict[int, list[float]]] = {}
    for index, reading in enumerate(payload):
        try:
            _take(as_object(reading, "reading"), rows, push)
        except Refusal as refusal:
            push.fault = push.fault or f"payload[{index}].{refusal}"
    push.fixes.sort(key=lambda fix: fix[0])
    found = {name: _series(own) for name, own in rows.items()}
    push.series = _combine(found)
    if "accelerometer" in found and "phone" not in push.series:
        push.note = "Falls are not watched: turn on Gravity too, or Total Acceleration."
    if rows or push.fixes or "sessionId" in body:
        session_id = body.get("sessionId")
        if not (isinstance(session_id, str) and 0 < len(session_id) <= 200):
            raise Refusal("sessionId: must be a text of up to 200 characters")
        if (message_id := number(body, "messageId")) % 1 or not 0 <= message_id < 2**53:
            raise Refusal("messageId: must be a whole number from 0")
        push.session_id = session_id
        push.message_id = int(message_id)
    return push


def _take(reading: dict[str, Any], rows: dict[str, dict[int, list[float]]], push: Push) -> None:
    if not isinstance(name := reading.get("name"), str):
        raise Refusal("name: must be a sensor's name")
    name = name.lower().replace(" ", "").replace("_", "")
    if name not in _FIELDS and name not in _LOCATIONS:
        return
    time_us = round(number(reading, "time") / 1000)
    if not _EARLIEST_US < time_us < MAX_TIME_US:
        raise Refusal("time: must be nanoseconds since 1970")
    values = as_object(reading.get("values", reading), "values")
    names = _FIELDS.get(name, ("latitude", "longitude"))
    if any(values.get(own, 0) is None for own in names):  # How JSON writes a sensor's NaN.
        return
    if name in _FIELDS:
        row = [number(values, own) for own in names]
        if name != "battery" or 0 <= row[0] <= 1:  # A phone that does not know says -1.
            rows.setdefault(name, {})[time_us] = row
    elif fix := position(values, "latitude", "longitude", "horizontalAccuracy"):
        push.fixes.append((time_us, fix))


def _series(rows: dict[int, list[float]]) -> Series:
    times_us = sorted(rows)
    return Series(np.array(times_us, np.int64), np.array([rows[time_us] for time_us in times_us]))


def _combine(found: dict[str, Series]) -> dict[str, Series]:
    series = {"pulse": found.get("heartrate"), "battery": found.get("battery")}
    if total := found.get("totalacceleration"):
        series["phone"] = Series(total.times_us, total.values / STANDARD_GRAVITY)
    elif (own := found.get("accelerometer")) and (gravity := found.get("gravity")):
        down = [np.interp(own.times_us, gravity.times_us, axis) for axis in gravity.values.T]
        series["phone"] = Series(own.times_us, (own.values + np.stack(down, 1)) / STANDARD_GRAVITY)
    if wrist := found.get("wristmotion"):
        # Its unit is g or m/s², by a setting that the push does not name.
        one_g = STANDARD_GRAVITY if hypot(*wrist.values[0, 3:]) > 3 else 1.0
        series["wrist"] = Series(
            wrist.times_us, (wrist.values[:, :3] + wrist.values[:, 3:]) / one_g
        )
    return {name: own for name, own in series.items() if own}
