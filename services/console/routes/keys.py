"""API keys for programs."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from buddyline.store.accounts import describe_rights

from ..access import Administrator, Shared
from . import Body, Teams
from .devices import Token

router = APIRouter(prefix="/keys", tags=["keys"])


class NewKey(Body):
    name: str
    role: str
    teams: Teams = Field(default_factory=list)


class Key(BaseModel):
    name: str
    role: str
    teams: Teams
    created_us: int
    used_us: int | None = Field(description="When it was last used, to within five minutes.")


@router.get("")
def list_keys(_: Administrator, console: Shared) -> list[Key]:
    """Administrator."""
    return [Key.model_validate(key._asdict()) for key in console.keys.all()]


@router.post("", status_code=201)
def add_key(body: NewKey, account: Administrator, console: Shared) -> Token:
    """Make a key, which is good until it is revoked. Administrator."""
    secret = console.keys.add(body.name, body.role, body.teams)
    rights = describe_rights(body.role, body.teams)
    console.audit.note(account.name, "add_key", detail=f"{body.name} as {rights}")
    return Token(token=secret)


@router.delete("/{name}", status_code=204)
def revoke_key(name: str, account: Administrator, console: Shared) -> None:
    """Administrator."""
    console.keys.revoke(name)
    console.audit.note(account.name, "revoke_key", detail=name)
