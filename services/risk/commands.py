"""What operators' commands, and reports from the backfill lane, do to a wearer's state."""

from buddyline.risk_limits import DEFAULT_SHELF_S, LONGEST_SHELF_S
from buddyline.stage.wearer import PLATFORM
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.header_pb2 import Header
from buddyline.v1.risk_pb2 import Act, Alert, Alerts, Shelf

from .book import Moment
from .conditions import new_alert
from .outage import PlatformState
from .presence import Presence
from .rule_set import RuleSet
from .state import RiskState

_MOST_TEXT = 500
RECENT_S = 120
"""An emergency from the watch before still sounds, if it is no older than this."""


def begin_watch(state: RiskState, header: Header, rules: RuleSet) -> list[Alerts]:
    """Follow a newer watch. Emergencies stay; shelves, the score and the silence do not."""
    before = state.presence
    state.presence = Presence(state="waiting")
    state.presence.update(header)
    state.result = None
    state.data_us = 0
    state.blind_since_us = 0
    if before.header is None:
        return []
    at = before.moment(header.received_us, header)
    active = state.book.active(at.header.watch.id)
    unwatched = [name for name in active if not rules.is_enabled(name)]
    changes = state.book.end_watch(unwatched, at, None)
    return changes + end_watch(state, at) + state.book.drop_shelves(at)


def end_watch(state: RiskState, at: Moment) -> list[Alerts]:
    """Nothing holds after a watch, unless another follows on, and its silence is no fault."""
    if state.presence.is_of(at.header):
        state.presence.state = "ended"
        state.presence.trouble = ""
    active = state.book.active(at.header.watch.id)
    return state.book.end_watch(active, at, state.presence.successor_of(at.header))


def obey(state: RiskState, command: Command, rules: RuleSet) -> list[Alerts] | None:
    """The alert changes that follow, or `None` if the command leaves the status as it is."""
    header = command.header
    book = state.book
    presence = state.presence
    if command.HasField("buddy"):
        if state.pair:
            state.pair.hear(command.buddy)
        return None
    if command.action == Command.ACTION_REPORT:
        return _take_report(state, command, rules)
    changes: list[Alerts] = []
    by = command.by[:_MOST_TEXT]
    note = command.note[:_MOST_TEXT]
    condition = command.condition
    if command.alert_id:
        named = (name for name, e in book.open.items() if e.alert.alert_id == command.alert_id)
        condition = next(named, "")
    alert_id = book.open[condition].alert.alert_id if condition in book.open else ""
    at = presence.moment(header.time_us, header)

    match command.action:
        case Command.ACTION_START_WATCH | Command.ACTION_EXTEND_WATCH:
            if presence.is_before(header):
                changes = begin_watch(state, header, rules)
            elif presence.is_of(header):
                presence.update(header)
                if header.watch.due_us > at.time_us:  # Whoever extends it has seen it overdue.
                    changes = book.acknowledge("overdue", at, by, note or "The watch was extended.")
                    changes += book.end("overdue", at)
        case Command.ACTION_END_WATCH:
            changes = end_watch(state, at) if presence.is_of(header) else []
        case Command.ACTION_BASELINE:
            state.learner.ask()
        case Command.ACTION_ACKNOWLEDGE if alert_id:
            changes = book.acknowledge(condition, at, by, note, with_person=command.with_person)
        case Command.ACTION_SHELVE if condition in rules.conditions:
            asked_s = command.duration_s if command.duration_s > 0 else DEFAULT_SHELF_S
            until_us = at.time_us + round(min(asked_s, LONGEST_SHELF_S) * 1e6)
            shelf = Shelf(condition=condition, until_us=until_us, by=by, note=note)
            changes = book.shelve(shelf, at)
        case Command.ACTION_UNSHELVE if condition in book.shelves:
            changes = book.unshelve(condition, at, by, note)
        case _:
            return None
    action = Command.Action.Name(command.action).removeprefix("ACTION_").lower()
    book.log(
        Act(
            time_us=at.time_us,
            action=action,
            by=by,
            note=note,
            condition=condition,
            alert_id=alert_id,
        )
    )
    return changes


def sounds_when_late(alert: Alert, rules: RuleSet) -> bool:
    """Emergencies and falls do. Other conditions, if they still hold, are found in live data."""
    condition = rules.conditions.get(alert.condition)
    return condition is not None and (alert.priority == "high" or condition.entry.hard)


def _take_report(state: RiskState, command: Command, rules: RuleSet) -> list[Alerts] | None:
    """An outage or a test for `_platform`, or an emergency that late data has revealed."""
    header = command.header
    alert = Alert()
    alert.CopyFrom(command.alert)
    if header.wearer_id == PLATFORM and alert.condition == "test":
        at = state.presence.moment(header.time_us, header)
        return state.book.note_event(new_alert("test", rules, at, team=alert.team), at)
    if header.wearer_id == PLATFORM:
        state.notice = state.notice or PlatformState()
        state.notice.take(alert)
        return None
    if not sounds_when_late(alert, rules):
        return None
    is_recent = alert.late_s <= RECENT_S
    if is_recent or state.presence.is_before(header) or state.presence.is_of(header):
        at = Moment(header, alert.time_s, alert.raised_us)
        return state.book.note_event(alert, at) or None
    past = Alerts(header=Header(id=alert.id, backfill=True), results=[alert])
    past.header.MergeFrom(
        Header(wearer_id=header.wearer_id, wearer=header.wearer, watch=header.watch)
    )
    past.header.time_us = alert.raised_us
    past.header.received_us = header.received_us
    return [past]
