"""An alert in the words that a contact reads, in a page and behind its link."""

import re
import time
from datetime import datetime, tzinfo

from buddyline.v1.risk_pb2 import Alert, Status

NEEDS_HELP = "needs_help"
DATED_AFTER_S = 6 * 3600
"""An older time is given with its date."""
_BREAKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]+")
_NOT_MEDICAL = (
    "time_s id state priority alert_id kind active sounding acknowledged_by attended_by escalation "
    "by onset_us raised_us changed_us shelved_until_us late_s team buddy_id"
)
_WHERE = ("latitude_deg", "longitude_deg", "accuracy_m", "position_age_s", "position_us", "place")
FRESH_POSITION_S = 60
"""An older position is called old."""


def one_line(text: str) -> str:
    """So that no name or note can forge a line, add a mail header or turn the text round."""
    return _BREAKS.sub(" ", text).strip()


def without_condition(alert: Alert) -> Alert:
    """What a contact who is limited to "needs help" may know. Notes go too, as they may name it."""
    fields = {field.name: value for field, value in alert.ListFields()}
    if alert.kind != "physiological":  # A flat battery is no reason to learn where somebody is.
        return Alert(**{name: value for name, value in fields.items() if name not in _WHERE})
    kept = {name: fields[name] for name in (*_NOT_MEDICAL.split(), *_WHERE) if name in fields}
    action = "Go to the person now." if alert.priority == "high" else "Check on the person."
    return Alert(**kept, condition=NEEDS_HELP, summary="Needs help.", action=action)


def is_over(alert: Alert) -> bool:
    """An SOS or a test is never `active`, yet nothing but an answer ends it."""
    return not alert.active and alert.condition not in ("sos", "test")


def headline(name: str, alert: Alert) -> str:
    """Who, and what is wrong. An alert about the platform has no name."""
    summary = alert.summary or alert.condition
    return one_line(f"{name}: {summary}" if name else summary)


def circumstances(alert: Alert, zone: tzinfo | None, buddy_name: str = "") -> str:
    """The team, the time in the site's zone, the condition's name, and a diver's buddy."""
    raised_s = alert.raised_us / 1e6
    form = "%H:%M %Z" if abs(time.time() - raised_s) < DATED_AFTER_S else "%d %b %H:%M %Z"
    parts = [
        alert.team,
        datetime.fromtimestamp(raised_s, zone).astimezone(zone).strftime(form),
        "" if alert.condition == NEEDS_HELP else alert.condition.replace("_", " "),
        "found in late data" if alert.late_s else "",
        f"buddy {buddy_name or alert.buddy_id}" if alert.buddy_id else "",
    ]
    return one_line(", ".join(filter(None, parts))) + "."


def whereabouts(known: Alert | Status) -> str:
    """The watch's place and the position, in words that can be read out over a radio."""
    parts = [f"Place: {known.place}." if known.place else ""]
    if known.HasField("latitude_deg"):
        age_s = max(0.0, time.time() - known.position_us / 1e6)
        name = "Position" if age_s <= FRESH_POSITION_S else "OLD position"
        doubt = f", within {max(known.accuracy_m, 1):.0f} m" if known.accuracy_m else ""
        # As one word, so that a short message is not cut between the two.
        degrees = f"{known.latitude_deg:.5f},{known.longitude_deg:.5f}"
        parts.append(f"{name}, {_age(age_s)} ago: {degrees}{doubt}.")
    return one_line(" ".join(parts))


def map_link(template: str, latitude_deg: float, longitude_deg: float) -> str:
    """`template` is the setting `map_link`. Five decimals are about a metre."""
    link = template.replace("{latitude}", f"{latitude_deg:.5f}")
    return link.replace("{longitude}", f"{longitude_deg:.5f}")


def _age(age_s: float) -> str:
    if age_s < 100:
        return f"{age_s:.0f} s"
    return f"{age_s / 60:.0f} min" if age_s < 6000 else f"{age_s / 3600:.1f} h"
