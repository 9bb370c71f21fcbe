"""Signing in and out."""

import threading
import time
from math import ceil
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from pydantic import BaseModel, Field

from buddyline.errors import BuddylineError
from buddyline.store.accounts import Account

from ..access import Shared, Viewer, cookie_name, keeps_to_teams, session_token
from ..console import Console
from . import Body, Teams

router = APIRouter(tags=["session"])

_COOKIE_S = 400 * 86400
"""The most that browsers allow. The server decides when a session ends."""
_HASHING = threading.Semaphore(2)


class Credentials(Body):
    name: str = Field(max_length=64)
    password: str


class Link(Body):
    token: str


class Wall(Body):
    on: bool


class NewPassword(Body):
    old_password: str = Field("", description="Not needed by a user who has none yet.")
    password: str


class User(BaseModel):
    name: str
    role: str = Field(description="viewer, supervisor or administrator.")
    teams: Teams
    has_password: bool
    wall: bool = Field(False, description="This session is in wall mode. A new one never is.")


class Session(User):
    token: str = Field(description="Good until it has not been used for 12 hours.")


def _person(account: Viewer) -> Account:
    if account.is_key:
        raise BuddylineError("An API key has no session and no password. It ends when revoked.")
    return account


Person = Annotated[Account, Depends(_person)]


@router.post("/session")
def sign_in(body: Credentials, request: Request, response: Response, console: Shared) -> Session:
    """Sign in with a password. Browsers get a cookie, and programs use the token."""
    _verify(body.name, body.password, request, console)
    return _start(body.name, request, response, console)


@router.post("/session/link")
def sign_in_by_link(body: Link, request: Request, response: Response, console: Shared) -> Session:
    """Sign in with the secret of a link from `buddyline user link`, which is then used up."""
    if (name := console.accounts.redeem_link(body.token)) is None:
        raise HTTPException(
            401, "This link is used or too old. `buddyline user link` makes another."
        )
    return _start(name, request, response, console)


@router.get("/session")
@keeps_to_teams
def current_user(account: Viewer, request: Request, console: Shared) -> User:
    """Who is signed in. Any role."""
    is_wall = console.accounts.is_kept(session_token(request, console))
    return User.model_validate({**account._asdict(), "wall": is_wall})


@router.delete("/session", status_code=204)
@keeps_to_teams
def sign_out(account: Person, request: Request, response: Response, console: Shared) -> None:
    """End this session. Any role."""
    console.accounts.end_session(session_token(request, console))
    console.audit.note(account.name, "sign_out")
    response.delete_cookie(cookie_name(console))


@router.put("/session/wall", status_code=204)
@keeps_to_teams
def set_wall_mode(
    body: Wall, account: Person, request: Request, response: Response, console: Shared
) -> None:
    """Keep this session for a wall display, through any outage, or stop that. Any role."""
    token = session_token(request, console)
    if console.accounts.is_kept(token) != body.on:
        console.accounts.keep_session(token, for_ever=body.on)
        console.audit.note(account.name, "wall_mode", detail="on" if body.on else "off")
    _set_cookie(token, request, response, console, _COOKIE_S if body.on else None)


@router.put("/session/password")
@keeps_to_teams
def change_password(
    body: NewPassword, account: Person, request: Request, response: Response, console: Shared
) -> Session:
    """Set or change one's own password, which ends one's other sessions. Any role."""
    if account.has_password:
        _verify(account.name, body.old_password, request, console, status=403)
    console.accounts.set_password(account.name, body.password)
    console.audit.note(account.name, "set_password", detail=account.name)
    return _start(account.name, request, response, console)


def _verify(
    name: str, password: str, request: Request, console: Console, status: int = 401
) -> None:
    address = _address(request)
    if wait_s := ceil(console.sign_ins.attempt(name, address, time.monotonic())):
        detail = f"Too many attempts. Try again in {wait_s} s."
        raise HTTPException(429, detail, {"Retry-After": str(wait_s)})
    with _HASHING:
        is_right = console.accounts.verify(name, password)
    if not is_right:
        # An unknown name may be a password typed into the wrong field, so it is not logged.
        is_known = any(account.name == name for account in console.accounts.all())
        console.audit.note(name if is_known else "(unknown)", "sign_in_failed", detail=address)
        raise HTTPException(status, "The name or the password is wrong.")
    console.sign_ins.succeeded(name, address)


def _start(name: str, request: Request, response: Response, console: Console) -> Session:
    replaced = request.cookies.get(cookie_name(console), "")
    if console.accounts.is_kept(replaced):  # Nobody could end it once its cookie is gone.
        console.accounts.keep_session(replaced, for_ever=False)
    token = console.accounts.start_session(name)
    account = next(account for account in console.accounts.all() if account.name == name)
    console.audit.note(name, "sign_in", detail=_address(request))
    _set_cookie(token, request, response, console, None)
    return Session.model_validate({**account._asdict(), "token": token})


def _set_cookie(
    token: str, request: Request, response: Response, console: Console, max_age_s: int | None
) -> None:
    is_tls = request.url.scheme == "https"
    response.set_cookie(
        cookie_name(console), token, max_age_s, secure=is_tls, httponly=True, samesite="strict"
    )


def _address(request: Request) -> str:
    return request.client.host if request.client else ""
