"""`buddyline alerts`."""

import json
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from buddyline.cli._options import Whose
from buddyline.errors import BuddylineError
from buddyline.risk_limits import DEFAULT_SHELF_S, LONGEST_SHELF_S
from buddyline.wall_clock import now_us

if TYPE_CHECKING:
    from buddyline.v1.risk_pb2 import Alert, Status

CONFIRM_S = 15
STALE_US = 15_000_000
_OUTCOMES = "real, false, drill or equipment"

app = typer.Typer(help="List, acknowledge and shelve alerts. On its own, it lists them.")

Wearer = Annotated[str, typer.Argument(metavar="WEARER")]
Condition = Annotated[str, typer.Argument(metavar="CONDITION", help="Such as lead_off.")]
Note = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record.")]
Only = Annotated[str | None, typer.Option("--wearer", metavar="ID", help="Only this wearer's.")]
AsJson = Annotated[bool, typer.Option("--json", help="One JSON line for each alert.")]


@app.callback(invoke_without_command=True)
def _by_default(context: typer.Context, wearer: Only = None, as_json: AsJson = False) -> None:
    if context.invoked_subcommand is None:
        list_(wearer, as_json)


@app.command("list")
def list_(wearer: Only = None, as_json: AsJson = False) -> None:
    """Show the open alerts, the most urgent first, and what is shelved."""
    from buddyline.cli._output import print_table, printable, say
    from buddyline.tables.rows import as_row, format_time

    last = _last(wearer)
    statuses = {name: status for name, status in last.items() if status is not None}
    for name in last.keys() - statuses.keys():
        say(printable(f"The status of {name} cannot be read, so their alerts are not known."))
    if wearer and not last:
        raise BuddylineError(f"The risk service knows no wearer called {wearer!r}.")
    alerts = [(w, alert) for w, s in statuses.items() for alert in s.open_alerts.values()]
    ranks = {"medium": 1, "low": 2}
    alerts.sort(key=lambda x: (not x[1].sounding, ranks.get(x[1].priority, 0), x[1].raised_us))
    oldest_us = now_us() - STALE_US
    if not statuses or any(
        s.presence != "ended" and s.updated_us < oldest_us for s in statuses.values()
    ):
        say("The risk service is silent or behind, so this may be out of date.")
    if as_json:
        for wearer_id, alert in alerts:
            print(json.dumps({"wearer_id": wearer_id, **as_row(alert)}))
        return
    rows = [
        (
            *(a.alert_id, w, a.condition, a.priority, _standing(a), format_time(a.raised_us)),
            _said(a, statuses[w]),
        )
        for w, a in alerts
    ]
    if rows:
        print_table(("ID", "WEARER", "CONDITION", "PRIORITY", "STATE", "RAISED", "SUMMARY"), rows)
    else:
        print("No alert is open.")
    for wearer_id, status in statuses.items():
        for shelf in status.shelves:
            until = f"until {format_time(shelf.until_us)} by {shelf.by}: {shelf.note}"
            print(printable(f"{wearer_id}: {shelf.condition} is shelved {until}"))


@app.command()
def acknowledge(
    which: Annotated[str, typer.Argument(metavar="ID|WEARER", help="An alert, or its wearer.")],
    condition: Annotated[str, typer.Argument(metavar="[CONDITION]", help="With a wearer.")] = "",
    note: Note = "",
    with_person: Annotated[
        bool, typer.Option("--with-person", help="You are with them, so nobody else is called.")
    ] = False,
    outcome: Annotated[str, typer.Option(metavar="WHAT", help=f"If known: {_OUTCOMES}.")] = "",
) -> None:
    """Stop an alert's sound. It stays open for as long as its condition holds."""
    if outcome:
        from buddyline.store.outcomes import check_outcome

        check_outcome(outcome)
    found = [
        (wearer_id, alert)
        for wearer_id, status in _statuses(None).items()
        for alert in status.open_alerts.values()
        if which == alert.alert_id or (which == wearer_id and condition in ("", alert.condition))
    ]
    if len(found) != 1:
        how_many = "Several open alerts match" if found else "No open alert matches"
        raise BuddylineError(f"{how_many} {which!r}. `buddyline alerts` lists their ids.")
    wearer_id, alert = found[0]

    def is_done(status: "Status") -> bool:
        now = status.open_alerts.get(alert.alert_id)
        return now is None or not (now.sounding or (with_person and not now.attended_by))

    fields = {"alert_id": alert.alert_id, "note": note, "with_person": with_person}
    _ask(wearer_id, "ACKNOWLEDGE", is_done, "", **fields)
    print(f"{wearer_id}: {alert.condition} is acknowledged.")
    if outcome:
        give_outcome(alert.alert_id, outcome, wearer=wearer_id)


app.command("ack", hidden=True)(acknowledge)


@app.command("outcome")
def give_outcome(
    alert_id: Annotated[str, typer.Argument(metavar="ID", help="An alert, open or past.")],
    outcome: Annotated[str, typer.Argument(metavar="WHAT", help=f"{_OUTCOMES}, or unmarked.")],
    note: Note = "",
    wearer: Whose = None,
) -> None:
    """Say what an alert turned out to be, or correct that."""
    from buddyline.cli._output import audit, user_name
    from buddyline.review.lookup import find_alert
    from buddyline.settings import load_settings
    from buddyline.store.history import History
    from buddyline.store.outcomes import Outcomes, check_outcome

    check_outcome(outcome)
    settings = load_settings()
    history = History(settings.history_folder)
    alert = find_alert(settings, history, alert_id, wearer).alert
    outcomes = Outcomes(history, alert.wearer_id, alert.watch_id)
    outcomes.give(alert_id, outcome, by=user_name(), note=note)
    audit("give_outcome", alert.wearer_id, f"{alert_id}: {outcome}")
    print(f"{alert.wearer_id}: the outcome of {alert.condition} is {outcome}.")


@app.command()
def shelve(
    wearer: Wearer,
    condition: Condition,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Why it may be kept quiet.")],
    minutes: Annotated[int, typer.Option(min=1, max=LONGEST_SHELF_S // 60)] = DEFAULT_SHELF_S // 60,
) -> None:
    """Keep one condition of one wearer quiet for a while, even before it is raised."""
    asked_us = now_us()

    def is_done(status: "Status") -> bool:
        acts = [act for act in status.acts if act.time_us >= asked_us]
        return any((act.action, act.condition) == ("shelve", condition) for act in acts)

    fields = {"condition": condition, "duration_s": 60 * minutes, "note": note}
    _ask(wearer, "SHELVE", is_done, f"Is a condition called {condition!r}? ", **fields)
    print(f"{wearer}: {condition} is shelved for {minutes} min.")


@app.command()
def unshelve(wearer: Wearer, condition: Condition, note: Note = "") -> None:
    """Let a shelved condition sound again."""

    def is_done(status: "Status") -> bool:
        return all(shelf.condition != condition for shelf in status.shelves)

    if all(map(is_done, _statuses(wearer).values())):
        raise BuddylineError(f"{condition!r} is not shelved for {wearer!r}.")
    _ask(wearer, "UNSHELVE", is_done, condition=condition, note=note)
    print(f"{wearer}: {condition} is no longer shelved.")


@app.command()
def test(
    team: Annotated[str, typer.Option(metavar="NAME", help="Default: every team.")] = "",
) -> None:
    """Raise a test alert. It sounds, calls contacts and escalates until it is acknowledged."""
    from buddyline.paging.contacts import load_contacts
    from buddyline.paging.store import PagingStore
    from buddyline.settings import load_settings
    from buddyline.stage.wearer import PLATFORM
    from buddyline.v1.risk_pb2 import Alert

    asked_us = now_us()

    def is_done(status: "Status") -> bool:
        alerts = status.open_alerts.values()
        return any(alert.condition == "test" and alert.raised_us >= asked_us for alert in alerts)

    _ask(PLATFORM, "REPORT", is_done, alert=Alert(condition="test", team=team))
    print(f"A test alert is sounding. End it with `buddyline alerts acknowledge {PLATFORM} test`.")
    settings = load_settings()
    try:
        contacts = PagingStore(settings).load().with_file(load_contacts(settings.contacts))
    except BuddylineError as error:
        print(f"Whom it calls is not known. {error}")
        return
    if not contacts.contacts:
        print("It calls nobody, as there are no contacts. Add some on the console's Contacts page.")


def _statuses(wearer_id: str | None) -> "dict[str, Status]":
    return {name: status for name, status in _last(wearer_id).items() if status is not None}


def _last(wearer_id: str | None) -> "dict[str, Status | None]":
    from buddyline.client.watched import last_statuses
    from buddyline.settings import load_settings

    statuses = last_statuses(load_settings())
    return {name: status for name, status in statuses.items() if wearer_id in (None, name)}


def _ask(
    wearer_id: str, action: str, is_done: "Callable[[Status], bool]", hint: str = "", **fields: Any
) -> None:
    """Send a command, and return only when the risk service has acted on it."""
    from buddyline.cli._output import audit, user_name
    from buddyline.client.operator import Operator
    from buddyline.client.watched import record_from
    from buddyline.v1.commands_pb2 import Command

    with Operator(user_name()) as operator:
        code = Command.Action.Value(f"ACTION_{action}")
        try:
            operator.send(wearer_id, code, **fields)
        except BuddylineError:  # An alert must be answered, whatever has become of the registry.
            if not (status := _statuses(wearer_id).get(wearer_id)):
                raise
            operator.send(record_from(status), code, **fields)
    if code != Command.ACTION_REPORT:
        audit(action.lower(), wearer_id, "; ".join(f"{k}: {v}" for k, v in fields.items() if v))
    deadline = time.monotonic() + CONFIRM_S
    while time.monotonic() < deadline:
        time.sleep(0.5)
        if any(map(is_done, _statuses(wearer_id).values())):
            return
    raise BuddylineError(
        f"The risk service has not confirmed this in {CONFIRM_S} s. {hint}"
        "If `buddyline status` shows that it is down, it will act when it is back."
    )


def _said(alert: "Alert", status: "Status") -> str:
    """An alert has the position of its last change, but help must go to where they are now."""
    from buddyline.paging.wording import whereabouts

    late = f"Found in data {alert.late_s:.0f} s old." if alert.late_s else ""
    buddy = alert.buddy_id and f"Buddy: {alert.buddy_id}."
    where = whereabouts(status if status.position_us > alert.position_us else alert)
    return " ".join(filter(None, [alert.summary, late, buddy, where]))


def _standing(alert: "Alert") -> str:
    from buddyline.paging.wording import is_over

    if alert.HasField("shelved_until_us"):
        return "shelved"
    answer = alert.acknowledged_by and f"acknowledged by {alert.acknowledged_by}"
    if alert.attended_by:
        answer = f"{alert.attended_by} is with them"
    if not alert.sounding:
        return answer
    return ", ".join(filter(None, ["SOUNDING", "over" * is_over(alert), answer]))
