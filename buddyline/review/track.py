"""Where the person was at an alert, and the way that they came and went."""

from collections.abc import Callable
from html import escape
from math import cos, floor, log10, radians

import numpy as np
from numpy.typing import NDArray

from buddyline.paging.wording import map_link
from buddyline.review import markup
from buddyline.review.wording import TextTable, length
from buddyline.stage.positions import Fix, fixes_in, is_news
from buddyline.store.history import Recorded, RecordedWatch, parquet
from buddyline.store.history.arrow import from_numpy
from buddyline.store.history.samples import LONGEST_FRAME_S
from buddyline.tables.rows import Row

METRES_PER_DEGREE = 111_195
MOST_LISTED = 8
LEAST_SPAN_M = 60
UNKNOWN_WAY_S = 60
"""Between fixes that are further apart than this, the line is dashed."""
_WIDTH = 720
_HEIGHT = 320
_MARGIN = 40


def read_track(
    recorded: Recorded, watch: RecordedWatch, start_us: float, end_us: float
) -> list[Fix]:
    """The fixes that counted, from all of the wearer's devices."""
    rows = recorded.table("frames", start_us - LONGEST_FRAME_S * 1e6, end_us, watch_id=watch.id)
    if rows is None:
        return []
    rows = rows.filter(from_numpy(parquet.matches(rows, "kind", "position")))
    fixes: list[Fix] = []
    for row in rows.drop_columns("time").to_pylist():
        degrees = np.array(row["samples"], np.float32).reshape(-1, 2)
        fixes += fixes_in(degrees, row["time_s"], row["rate_hz"], row.get("accuracy_m") or 0.0)
    track: list[Fix] = []
    for fix in sorted(fixes, key=lambda fix: fix.time_s):
        is_within = start_us <= watch.start_us + fix.time_s * 1e6 <= end_us
        if is_within and (not track or is_news(fix, track[-1])):
            track.append(fix)
    return track


def where_section(
    raised: Row, track: list[Fix], map_template: str, clock: Callable[[float], str]
) -> str:
    """Empty if nothing is known. `raised` is the alert's first change, and `clock` tells times."""
    facts = [("Place", raised.get("place", ""))]
    link = ""
    at_alert = None
    if "latitude_deg" in raised:
        age_s = raised["position_age_s"]
        at_alert = Fix(raised["time_s"] - age_s, raised["latitude_deg"], raised["longitude_deg"])
        doubt = f", within {max(raised['accuracy_m'], 1):.0f} m" if "accuracy_m" in raised else ""
        facts.append(("Position", f"{_degrees(at_alert)}{doubt}; {length(age_s)} old at the alert"))
        if map_template:
            address = escape(map_link(map_template, *at_alert[1:3]))
            link = f'<p><a href="{address}" rel="noreferrer">Show on a map</a></p>'
        if not track or at_alert.time_s < track[0].time_s - 1:
            track = [at_alert, *track]
    elif track:
        facts.append(("Position", "None was known when the alert was raised."))
    if not any(text for _, text in facts):
        return ""
    parts = [markup.facts(facts), link]
    if len(track) > 1:
        span = f"{clock(track[0].time_s)} to {clock(track[-1].time_s)}; north is up"
        parts.append(markup.figure("Track", span, _drawing(track, at_alert, clock)))
        chosen = np.unique(np.linspace(0, len(track) - 1, MOST_LISTED).round().astype(int))
        rows = [[clock(track[index].time_s), _degrees(track[index])] for index in chosen]
        note = "Where the line is dashed, the way is not known."
        parts.append(markup.table(TextTable("", ["Time", "Latitude, longitude"], rows, note=note)))
    return markup.section("Where", *parts)


def _degrees(fix: Fix) -> str:
    return f"{fix.latitude_deg:.5f}, {fix.longitude_deg:.5f}"


def _east_and_south_m(fixes: list[Fix]) -> NDArray[np.float64]:
    """From the last fix. The earth is taken as flat, which holds for the way of some minutes."""
    origin = fixes[-1]
    east_deg = (np.array([fix.longitude_deg for fix in fixes]) - origin.longitude_deg + 180) % 360
    south_deg = origin.latitude_deg - np.array([fix.latitude_deg for fix in fixes])
    narrowing = cos(radians(origin.latitude_deg))
    return np.asarray(np.stack([(east_deg - 180) * narrowing, south_deg], 1) * METRES_PER_DEGREE)


def _drawing(track: list[Fix], at_alert: Fix | None, clock: Callable[[float], str]) -> str:
    metres = _east_and_south_m([*track, at_alert or track[-1]])
    size = np.array([_WIDTH, _HEIGHT])
    per_m = float(((size - 2 * _MARGIN) / np.maximum(np.ptp(metres, axis=0), LEAST_SPAN_M)).min())
    middle_m = (metres.min(axis=0) + metres.max(axis=0)) / 2
    *points, (alert_x, alert_y) = ((metres - middle_m) * per_m + size / 2).round(1).tolist()
    known = unknown = ""
    for index in range(1, len(track)):
        line = "M{} {}L{} {}".format(*points[index - 1], *points[index])
        if track[index].time_s - track[index - 1].time_s > UNKNOWN_WAY_S:
            unknown += line
        else:
            known += line
    parts = [f'<path class="line" d="{known}"/><path class="line guess" d="{unknown}"/>']
    first_below = 20 if points[0][1] > points[-1][1] else -10  # Each label away from the other.
    for index, name, below in ((0, "First", first_below), (-1, "Last", 10 - first_below)):
        x, y = points[index]
        label = f"{name}, {clock(track[index].time_s)}"
        parts.append(
            f'<circle cx="{x}" cy="{y}" r="4"/><text x="{x}" y="{y + below}">{label}</text>'
        )
    if at_alert:
        parts.append(f'<circle class="at" cx="{alert_x}" cy="{alert_y}" r="7"/>')
        parts.append(f'<text class="at" x="{alert_x + 28}" y="{alert_y + 4}">Alert</text>')
    scale_m = 10 ** floor(log10(200 / per_m))
    scale = f"{scale_m / 1000:g} km" if scale_m >= 1000 else f"{scale_m:g} m"
    right = 10 + scale_m * per_m
    parts.append(f'<path class="scale" d="M10 {_HEIGHT - 14}v6H{right:.1f}v-6"/>')
    parts.append(f'<text x="{right + 26:.1f}" y="{_HEIGHT - 7}">{scale}</text>')
    box = f'viewBox="0 0 {_WIDTH} {_HEIGHT}"'
    return f'<svg class="track" {box} role="img" aria-label="The track">{"".join(parts)}</svg>'
