"""What a supervisor does: watches, alerts, baselines and calibration.

Each answers 202 once Kafka has the command. Its effect then shows in the wearer's tile.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fastapi import APIRouter, HTTPException
from pydantic import Field

from buddyline.errors import BuddylineError
from buddyline.store.accounts import Account
from buddyline.v1.commands_pb2 import Command

from ..access import Shared, Supervisor, check_reach
from ..console import Console
from ..failures import unreachable
from . import Body

router = APIRouter(prefix="/fleet/{wearer_id}", tags=["actions"])


class OnWatch(Body):
    seen_watch_id: str | None = Field(
        None, description="The tile's `watch_id`. If another watch is open, the answer is 409."
    )


class NewWatch(OnWatch):
    profile: str = Field("", description="For this watch alone. Empty means the wearer's own.")
    due_in_s: float | None = Field(None, description="When the wearer becomes overdue.")
    place: str = Field("", description="Where they work, such as `engine room`. Alerts name it.")
    buddy_id: str = Field("", description="A second diver, who starts a watch on the same terms.")
    planned_depth_m: float | None = Field(None, description="Default: the wearer's limit.")
    planned_dive_s: float | None = Field(None, description="The longest time under water.")


class Extension(OnWatch):
    by_s: float
    seen_due_us: int | None = Field(
        None, description="The tile's `due_us`. With it, a repeat adds nothing."
    )


class Acknowledgement(Body):
    alert_id: str = Field(min_length=1)
    note: str = ""
    with_person: bool = Field(
        False, description="You are with the person, so no further contact is called."
    )


class Unshelving(Body):
    condition: str = Field(min_length=1)
    note: str = ""


class Shelving(Unshelving):
    note: str = Field(pattern=r"\S", description="Why.")
    duration_s: float = Field(900, gt=0, le=3600)


@router.post("/watch", status_code=202)
def start_watch(wearer_id: str, body: NewWatch, account: Supervisor, console: Shared) -> None:
    """Start a watch, which ends the open one. Supervisor."""
    if body.buddy_id:
        check_reach(console, account, body.buddy_id)
    with _noting_doubt(console, account, "start_watch", wearer_id):
        watch = console.operator.start_watch(wearer_id, **body.model_dump(), by=account.name)
    console.audit.note(account.name, "start_watch", wearer_id, watch.id)
    if body.buddy_id:
        detail = f"as the buddy of {wearer_id}"
        console.audit.note(account.name, "start_watch", body.buddy_id, detail)


@router.patch("/watch", status_code=202)
def extend_watch(wearer_id: str, body: Extension, account: Supervisor, console: Shared) -> None:
    """Move the time at which the wearer is due back. Supervisor."""
    with _noting_doubt(console, account, "extend_watch", wearer_id):
        console.operator.extend_watch(wearer_id, **body.model_dump(), by=account.name)
    console.audit.note(account.name, "extend_watch", wearer_id, f"by {body.by_s:g} s")


@router.delete("/watch", status_code=202)
def end_watch(
    wearer_id: str, account: Supervisor, console: Shared, seen_watch_id: str | None = None
) -> None:
    """End the open watch. Silence after that is no alarm. Supervisor."""
    with _noting_doubt(console, account, "end_watch", wearer_id):
        watch = console.operator.end_watch(wearer_id, seen_watch_id=seen_watch_id, by=account.name)
    console.audit.note(account.name, "end_watch", wearer_id, watch.id)


@router.post("/acknowledge", status_code=202)
def acknowledge(
    wearer_id: str, body: Acknowledgement, account: Supervisor, console: Shared
) -> None:
    """Stop an alert's sound. It stays in view while its condition holds. Supervisor."""
    _send(console, account, wearer_id, Command.ACTION_ACKNOWLEDGE, **body.model_dump())


@router.post("/shelve", status_code=202)
def shelve(wearer_id: str, body: Shelving, account: Supervisor, console: Shared) -> None:
    """Keep one condition quiet for this wearer, for an hour at most. Supervisor."""
    _send(console, account, wearer_id, Command.ACTION_SHELVE, **body.model_dump())


@router.post("/unshelve", status_code=202)
def unshelve(wearer_id: str, body: Unshelving, account: Supervisor, console: Shared) -> None:
    """Let a shelved condition sound again. Supervisor."""
    _send(console, account, wearer_id, Command.ACTION_UNSHELVE, **body.model_dump())


@router.post("/baseline", status_code=202)
def take_baseline(wearer_id: str, account: Supervisor, console: Shared) -> None:
    """Take a baseline from the next 30 s of clean rest. Supervisor."""
    _send(console, account, wearer_id, Command.ACTION_BASELINE)


@router.post("/calibrate", status_code=202)
def calibrate(wearer_id: str, account: Supervisor, console: Shared) -> None:
    """Say that the wearer is standing in a T-pose now. Supervisor."""
    _send(console, account, wearer_id, Command.ACTION_CALIBRATE)


def _send(
    console: Console,
    account: Account,
    wearer_id: str,
    action: Command.Action.ValueType,
    **fields: Any,
) -> None:
    """It uses the fleet's own copy of the wearer, so that alerts can be answered without Redis."""
    if (wearer := console.fleet.record(wearer_id)) is None:
        raise HTTPException(404, f"No wearer is called {wearer_id!r}.")
    name = Command.Action.Name(action).removeprefix("ACTION_").lower()
    with _noting_doubt(console, account, name, wearer_id):
        console.operator.send(wearer, action, by=account.name, **fields)
    detail = "; ".join(f"{field}: {value}" for field, value in fields.items() if value)
    console.audit.note(account.name, name, wearer_id, detail)


@contextmanager
def _noting_doubt(
    console: Console, account: Account, action: str, wearer_id: str
) -> Iterator[None]:
    """A command that Kafka did not confirm may yet take effect, so the audit log is told."""
    try:
        yield
    except BuddylineError as error:
        if unreachable(error) == "Kafka":
            console.audit.note(account.name, "unconfirmed", wearer_id, action.replace("_", " "))
        raise
