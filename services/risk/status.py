"""A wearer's current status, and the way back from one to a state."""

import msgspec

from buddyline.stage.wearer import HEART_NOT_MONITORED, PLATFORM
from buddyline.v1 import risk_pb2 as pb
from buddyline.v1.header_pb2 import Header

from .baseline import Baseline, Learner
from .book import BookEntry
from .levels import grade, is_known
from .outage import PlatformState
from .rule_set import VITALS, RuleSet
from .state import RiskState
from .whereabouts import locate_status, recover_whereabouts

LINK_BANDS_DBM = ((-67, "good"), (-70, "fair"), (-80, "weak"), (-90, "poor"))
_WHY_NO_RATE = {
    HEART_NOT_MONITORED: "The heart is not monitored, as a supervisor has declared.",
    "falls_unwatched": "Neither the heart nor falls are being watched.",
    "no_beats": "The ECG shows no beats.",
    "chaotic_rhythm": "The ECG shows no beats that can be counted.",
}
_NO_DATA = {
    "waiting": "never_sent",
    "silent": "device_silent",
    "submerged": "submerged",
    "ended": "watch_ended",
}


def link_quality(link_dbm: float) -> str:
    """The name of a received signal strength."""
    return next((name for least, name in LINK_BANDS_DBM if link_dbm >= least), "unusable")


def current_result(state: RiskState) -> pb.RiskResult:
    """The newest score, or what remains of it when its data has stopped. It has no time."""
    presence = state.presence
    result = pb.RiskResult()
    reason = _NO_DATA.get(presence.state, "")
    if not reason and presence.is_blind:
        reason = "service_silent" if "cardiac" in presence.silent_streams else "data_late"
    if reason or state.result is None:
        result.reason = reason or "warming_up"
        result.missing.extend(presence.silent_streams)
    else:
        result.CopyFrom(state.result)
    alerts = [e.alert for name, e in state.book.open.items() if e.alert.active or name == "sos"]
    result.conditions[:] = sorted(alert.condition for alert in alerts)
    priorities = [alert.priority for alert in alerts if alert.kind == "physiological"]
    result.score, result.level = grade(result.score, priorities, known=is_known(result.reason))
    return result


def describe(state: RiskState, header: Header, rules: RuleSet, now_us: int) -> pb.Status:
    """All that a display needs. `now_us` is the latest wall-clock time that the caller knows."""
    book = state.book
    source = state.presence.header or header
    status = pb.Status()
    if header.wearer_id != PLATFORM:
        status.CopyFrom(rules.blank_status)
    status.updated_us = now_us
    own = status.header
    own.wearer_id = header.wearer_id
    own.time_us = now_us
    own.wearer.CopyFrom(source.wearer)
    own.watch.CopyFrom(source.watch)
    if book.acts or book.shelves:
        status.shelves.extend(book.shelves.values())
        status.acts.extend(book.acts)
    for entry in book.open.values():
        status.open_alerts[entry.alert.alert_id].CopyFrom(entry.alert)
    if header.wearer_id == PLATFORM:
        status.presence = "platform"
        return status

    result = current_result(state)
    status.presence = state.presence.state
    status.level = result.level
    status.score = result.score
    status.reason = result.reason
    status.data_us = state.data_us
    if result.score or result.reason or result.conditions or result.missing:
        status.rules.update(result.rules)
        status.missing.extend(result.missing)
        status.why.extend(_why(state, result, rules))
    if state.scorer and state.result:
        values = state.scorer.values
        vitals = {field: values[name] for field, name in VITALS.items() if name in values}
        if "link_dbm" in vitals:
            vitals["link_quality"] = link_quality(vitals["link_dbm"])
        status.vitals.MergeFrom(pb.Vitals(**vitals))
        is_current = status.presence == "live" and not state.presence.is_blind
        if is_current and any(entry.alert.advice for entry in book.open.values()):
            status.recovery.extend(state.scorer.heat.recovery(values))
    if (baseline := state.learner.baseline) and baseline.watch_id == source.watch.id:
        status.baseline.MergeFrom(pb.Baseline(**msgspec.structs.asdict(baseline)))
    if (state.whereabouts or source.watch.place) and status.presence != "ended":
        locate_status(state.whereabouts, status, state.presence.moment(now_us, source))
    state.shown = status.presence, status.level
    return status


def recover(status: pb.Status) -> RiskState:
    """What must outlive lost snapshots: the watch, open alerts, shelves, baseline, position."""
    state = RiskState(whereabouts=recover_whereabouts(status))
    watch_id = status.header.watch.id
    book = state.book
    presence = state.presence
    for alert in status.open_alerts.values():
        changes = int(alert.id.rpartition("-")[2])
        book.open[alert.condition] = BookEntry(alert, watch_id, changes, alert.changed_us)
        if alert.wearers and alert.active:
            state.notice = PlatformState()
            state.notice.take(pb.Alert(condition=alert.missing[0], wearers=alert.wearers))
    book.shelves = {shelf.condition: shelf for shelf in status.shelves}
    book.acts = list(status.acts)
    if watch_id:
        presence.update(status.header)
        presence.state = status.presence
        presence.frame_us = status.data_us
    if status.HasField("baseline"):
        found = {field.name: value for field, value in status.baseline.ListFields()}
        baseline = msgspec.convert({"taken_us": 0, "heart_rate_sd_bpm": 0.0} | found, Baseline)
        state.learner = Learner(baseline, "")
        state.learner_watch_id = baseline.watch_id
    return state


def _why(state: RiskState, result: pb.RiskResult, rules: RuleSet) -> list[str]:
    alerts = [state.book.open[name].alert for name in result.conditions]
    alerts.sort(key=lambda alert: (alert.kind != "physiological", alert.priority != "high"))
    why = [alert.summary for alert in alerts]
    if result.reason and result.reason not in result.conditions:
        unwatched = f"The heart is not being watched: {result.reason.replace('_', ' ')}."
        why.append(_WHY_NO_RATE.get(result.reason, unwatched))
    fired = [rule for rule in rules.fuzzy if result.rules.get(rule.name, 0) >= 1]
    return why + [rule.says for rule in sorted(fired, key=lambda r: -result.rules[r.name])]
