"""Histories in which alerts were raised and answered, made without a stack."""

from functools import cache

from buddyline.offline import Pipeline, stamp_recording
from buddyline.simulator import SimulatedWearer
from buddyline.stage.streams import stream_of
from buddyline.store.history import spool
from buddyline.v1.calls_pb2 import Calls
from buddyline.v1.risk_pb2 import Alerts, Risk
from buddyline.v1.signals_pb2 import Signals
from rigs.histories import START_US, alert_change

LOST_S = range(30, 34)
"""The frames of the arrest's watch that never came."""
MARKUP = '<img src=x onerror="alert(1)">'


def at_us(second, start_us=START_US):
    return start_us + round(second * 1_000_000)


@cache
def arrest(seconds=80):
    """The spool entries of Anna's running watch, in which her heart stops, and the alert."""
    wearer = SimulatedWearer(1, "asystole")
    recording = wearer.recording(seconds + 1)
    pipeline = Pipeline(["cardiac", "risk"])
    recording.start_us = START_US
    entries = []
    alerts = []
    for second, frame in enumerate(list(stamp_recording(recording, wearer.details, 1))[:seconds]):
        header = frame.header
        header.wearer_id = "anna"
        header.watch.id = "w1"
        header.wearer.team = "Deck"
        for message in [] if second in LOST_S else [frame, *pipeline.push(frame)]:
            data = message.SerializeToString()
            if isinstance(message, Signals):
                data = spool.slimmed(Signals.FromString(data))
            entries += [(stream_of(message), data)] if data else []
            alerts += message.results if isinstance(message, Alerts) else []
    return entries, next(alert for alert in alerts if alert.condition == "asystole")


def changed(alert, number, second, state, **fields):
    """A spool entry with a later change of a real alert."""
    message = Alerts.FromString(alert_change(round(second), state)[1])
    message.header.wearer.team = alert.team
    message.results[0].CopyFrom(alert)
    change = message.results[0]
    change.id = f"{alert.alert_id}-{number}"
    change.state = state
    change.time_s = second
    change.changed_us = at_us(second)
    change.sounding = False
    for name, value in fields.items():
        setattr(change, name, value)
    return "alerts", message.SerializeToString()


def call(alert_id, second, purpose="page", **fields):
    message = Calls()
    message.header.watch.id = "w1"
    message.header.watch.start_us = START_US
    times = {"id": f"{alert_id}/{second}", "time_s": second, "called_us": at_us(second)}
    message.results.add(alert_id=alert_id, purpose=purpose, **times, **fields)
    return "calls", message.SerializeToString()


def risk(first_s, last_s, reason="", *, lane="live", watch_id="w1", start_us=START_US, team="Deck"):
    """A spool entry with the results of these seconds, both included."""
    message = Risk()
    header = message.header
    header.watch.id = watch_id
    header.watch.start_us = start_us
    header.wearer.team = team
    header.time_us = at_us(last_s, start_us)
    header.backfill = lane == "backfill"
    if lane != "clock":
        header.through_s = last_s
    for second in range(first_s, last_s + 1):
        level = "unknown" if reason else "normal"
        message.results.add(time_s=second, score=0, level=level, reason=reason)
    return "risk", message.SerializeToString()


def episode(alert_id, second, condition, *, answer_s=None, team="Deck", watch=None, **fields):
    """The spool entries of an alert that sounds, may be acknowledged, and is cleared."""
    watch = watch or {}
    is_technical = condition in ("lead_off", "service_silent")
    fields = {
        "alert_id": alert_id,
        "condition": condition,
        "kind": "technical" if is_technical else "physiological",
        "priority": "medium" if is_technical else "high",
        "rule": f"conditions.{condition}",
        "raised_us": at_us(second, watch.get("start_us", START_US)),
        "team": team,
        **watch,
        **fields,
    }
    note = fields.pop("note", "")
    entries = [alert_change(second, "raised", sounding=True, **fields)]
    if answer_s is not None:
        answer = {"by": "sam", "note": note}
        entries.append(alert_change(second + answer_s, "acknowledged", **answer, **fields))
    entries.append(alert_change(second + (answer_s or 0) + 20, "cleared", **fields))
    messages = [Alerts.FromString(data) for _, data in entries]
    for message in messages:
        message.header.wearer.team = team
    return [("alerts", message.SerializeToString()) for message in messages]
