"""Those who may sign in."""

from fastapi import APIRouter
from pydantic import Field

from buddyline.errors import BuddylineError
from buddyline.store.accounts import Account, changes_to_log, describe_rights

from ..access import Administrator, Shared
from . import Body, SeenVersion, Teams
from .session import User

router = APIRouter(prefix="/users", tags=["users"])


class NewUser(Body):
    name: str
    role: str
    password: str
    teams: Teams = Field(default_factory=list)


class UserChange(Body):
    role: str | None = None
    teams: Teams | None = None
    password: str | None = None
    version: SeenVersion = None


class ManagedUser(User):
    version: str = Field(description="It moves with the role and the teams.")


@router.get("")
def list_users(_: Administrator, console: Shared) -> list[ManagedUser]:
    """Administrator."""
    return list(map(_shown, console.accounts.all()))


@router.post("", status_code=201)
def add_user(body: NewUser, account: Administrator, console: Shared) -> ManagedUser:
    """Administrator."""
    added = console.accounts.add(body.name, body.role, body.password, body.teams)
    rights = describe_rights(added.role, added.teams)
    console.audit.note(account.name, "add_user", detail=f"{added.name} as {rights}")
    return _shown(added)


@router.patch("/{name}", status_code=204)
def change_user(name: str, body: UserChange, account: Administrator, console: Shared) -> None:
    """Set a role, teams, or a password, which signs the user out everywhere. Administrator."""
    if body.role not in (None, account.role) or body.teams:
        _not_oneself(name, account)
    before, after = console.accounts.change(name, **body.model_dump())
    if body.password is not None:
        console.audit.note(account.name, "set_password", detail=name)
    for action, detail in changes_to_log(before, after):
        console.audit.note(account.name, action, detail=detail)


@router.delete("/{name}", status_code=204)
def remove_user(
    name: str, account: Administrator, console: Shared, version: SeenVersion = None
) -> None:
    """Administrator."""
    _not_oneself(name, account)
    removed = console.accounts.remove(name, version)
    rights = describe_rights(removed.role, removed.teams)
    console.audit.note(account.name, "remove_user", detail=f"{name}, who was {rights}")


def _shown(account: Account) -> ManagedUser:
    return ManagedUser.model_validate(account, from_attributes=True)


def _not_oneself(name: str, account: Account) -> None:
    if name == account.name:
        raise BuddylineError("You would lock yourself out. Ask another administrator to do this.")
