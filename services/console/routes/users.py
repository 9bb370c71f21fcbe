"""Users, and the audit log."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

from buddyline.errors import BuddylineError
from buddyline.tables.rows import format_time

from ..access import Administrator, Shared
from ..sheets import CSV, download
from . import Body
from .session import User

router = APIRouter(tags=["users"])

MOST_DOWNLOADED = 200_000


class NewUser(Body):
    name: str
    role: str
    password: str


class UserChange(Body):
    role: str | None = None
    password: str | None = None


class AuditEntry(BaseModel):
    number: int
    time_us: int
    user: str
    action: str
    wearer_id: str
    detail: str


@router.get("/users")
def list_users(_: Administrator, console: Shared) -> list[User]:
    """Administrator."""
    return [User(**account._asdict()) for account in console.accounts.all()]


@router.post("/users", status_code=201)
def add_user(body: NewUser, account: Administrator, console: Shared) -> User:
    """Administrator."""
    added = console.accounts.add(body.name, body.role, body.password)
    console.audit.note(account.name, "add_user", detail=f"{added.name} as {added.role}")
    return User(**added._asdict())


@router.patch("/users/{name}", status_code=204)
def change_user(name: str, body: UserChange, account: Administrator, console: Shared) -> None:
    """Set a role, or a password, which signs the user out everywhere. Administrator."""
    if body.role not in (None, account.role):
        _not_oneself(name, account)
    if body.password is not None:
        console.accounts.set_password(name, body.password)
        console.audit.note(account.name, "set_password", detail=name)
    if body.role is not None:
        console.accounts.set_role(name, body.role)
        console.audit.note(account.name, "set_role", detail=f"{name} is now {body.role}")


@router.delete("/users/{name}", status_code=204)
def remove_user(name: str, account: Administrator, console: Shared) -> None:
    """Administrator."""
    _not_oneself(name, account)
    console.accounts.remove(name)
    console.audit.note(account.name, "remove_user", detail=name)


@router.get("/audit")
def read_audit(
    _: Administrator,
    console: Shared,
    text: Annotated[str, Query(description="Only entries that hold this.")] = "",
    before: Annotated[int | None, Query(ge=0, lt=2**62, description="An entry's number.")] = None,
    count: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> list[AuditEntry]:
    """Who did what, and who looked at whose body data, newest first. Administrator."""
    return [AuditEntry(**entry._asdict()) for entry in console.audit.newest(count, before, text)]


@router.get("/audit.csv", response_class=Response, responses=CSV)
def download_audit(_: Administrator, console: Shared, text: str = "") -> Response:
    """The newest 200,000 entries. Administrator."""
    entries = console.audit.newest(MOST_DOWNLOADED, text=text)
    rows = [(format_time(entry.time_us), *entry[2:]) for entry in entries]
    return download("audit.csv", [("time", "user", "action", "wearer_id", "detail"), *rows])


def _not_oneself(name: str, account: Administrator) -> None:
    if name == account.name:
        raise BuddylineError("You would lock yourself out. Ask another administrator to do this.")
