"""An alert in the words that a contact reads, in a page and behind its link."""

import re
import time
from datetime import datetime, tzinfo

from buddyline.v1.risk_pb2 import Alert

NEEDS_HELP = "needs_help"
DATED_AFTER_S = 6 * 3600
"""An older time is given with its date."""
_BREAKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]+")
_NOT_MEDICAL = (
    "time_s id state priority alert_id kind active sounding acknowledged_by attended_by escalation "
    "by onset_us raised_us changed_us shelved_until_us late_s team"
)


def one_line(text: str) -> str:
    """So that no name or note can forge a line, add a mail header or turn the text round."""
    return _BREAKS.sub(" ", text).strip()


def without_condition(alert: Alert) -> Alert:
    """What a contact who is limited to "needs help" may know. Notes go too, as they may name it."""
    if alert.kind != "physiological":
        return alert
    kept = {f.name: value for f, value in alert.ListFields() if f.name in _NOT_MEDICAL.split()}
    action = "Go to the person now." if alert.priority == "high" else "Check on the person."
    return Alert(**kept, condition=NEEDS_HELP, summary="Needs help.", action=action)


def is_over(alert: Alert) -> bool:
    """An SOS or a test is never `active`, yet nothing but an answer ends it."""
    return not alert.active and alert.condition not in ("sos", "test")


def headline(name: str, alert: Alert) -> str:
    """Who, and what is wrong. An alert about the platform has no name."""
    summary = alert.summary or alert.condition
    return one_line(f"{name}: {summary}" if name else summary)


def circumstances(alert: Alert, zone: tzinfo | None) -> str:
    """The team, the time in the site's zone, and the condition's name."""
    raised_s = alert.raised_us / 1e6
    form = "%H:%M %Z" if abs(time.time() - raised_s) < DATED_AFTER_S else "%d %b %H:%M %Z"
    parts = [
        alert.team,
        datetime.fromtimestamp(raised_s, zone).astimezone(zone).strftime(form),
        "" if alert.condition == NEEDS_HELP else alert.condition.replace("_", " "),
        "found in late data" if alert.late_s else "",
    ]
    return one_line(", ".join(filter(None, parts))) + "."
