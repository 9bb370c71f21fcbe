"""Who is asking, and whether they may. Each route names the lowest role that may use it.

Limits to teams are kept here too, so that no route can forget them. For a limited account, any
`wearer_id` in the path or query must be in its teams, and a route without one in its path is
refused unless it is marked `@keeps_to_teams`.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, TypeVar

from fastapi import Depends, HTTPException, Request, WebSocket, WebSocketException
from fastapi.security import HTTPBearer
from starlette.concurrency import run_in_threadpool
from starlette.requests import HTTPConnection

from buddyline.stage.wearer import PLATFORM
from buddyline.store.accounts import Account
from buddyline.store.registry import RegistryUnavailable

from .console import Console

SIGNED_OUT = 4401
"""The code with which a socket is closed when its session has ended or its role has changed."""

OUT_OF_REACH = 4404
"""The code with which a socket is closed when its wearer is not in the account's teams."""

KEEPING_TO_TEAMS: set[object] = set()

_Route = TypeVar("_Route", bound=Callable[..., object])
_BEARER = HTTPBearer(
    auto_error=False, description="An API key, or the token that POST /api/session returns."
)


def keeps_to_teams(route: _Route) -> _Route:
    """Mark a route that concerns no wearer, or itself leaves out those of other teams."""
    KEEPING_TO_TEAMS.add(route)
    return route


async def console_of(connection: HTTPConnection) -> Console:
    console: Console = connection.app.state.console
    return console


Shared = Annotated[Console, Depends(console_of)]


def cookie_name(console: Console) -> str:
    """Browsers share cookies between the ports of a host, so each console has its own."""
    return f"buddyline-{console.settings.console_port}"


def session_token(connection: HTTPConnection, console: Console) -> str:
    scheme, _, token = connection.headers.get("authorization", "").partition(" ")
    return token if scheme.lower() == "bearer" else connection.cookies.get(cookie_name(console), "")


@dataclass(frozen=True)
class Needs:
    role: str

    def __call__(
        self,
        request: Request,
        console: Shared,
        _: object = Depends(_BEARER),
    ) -> Account:
        account = console.account(session_token(request, console))
        if account is None:
            raise HTTPException(401, "Sign in first.", {"WWW-Authenticate": "Bearer"})
        if not account.may(self.role):
            raise HTTPException(
                403, f"This needs the role {self.role}, and you are {account.role}."
            )
        _keep_to_teams(request, console, account)
        return account


Viewer = Annotated[Account, Depends(Needs("viewer"))]
Supervisor = Annotated[Account, Depends(Needs("supervisor"))]
Administrator = Annotated[Account, Depends(Needs("administrator"))]


async def socket_account(socket: WebSocket, console: Console) -> Account | None:
    """Whose socket this is now. Ask again while it is open: a role may be taken away."""
    account = await run_in_threadpool(console.account, session_token(socket, console))
    if account:
        try:
            await run_in_threadpool(_keep_to_teams, socket, console, account)
        except HTTPException as refusal:
            raise WebSocketException(OUT_OF_REACH) from refusal
    return account


def _keep_to_teams(connection: HTTPConnection, console: Console, account: Account) -> None:
    if not account.teams:
        return
    wearer_ids = list(filter(None, connection.query_params.getlist("wearer_id")))
    if "wearer_id" in connection.path_params:
        wearer_ids.append(connection.path_params["wearer_id"])
    elif connection.scope["endpoint"] not in KEEPING_TO_TEAMS:
        teams = ", ".join(account.teams)
        raise HTTPException(403, f"This concerns every team, and you are limited to {teams}.")
    for wearer_id in wearer_ids:
        if not _answers_a_notice(connection, wearer_id):
            check_reach(console, account, wearer_id)


def check_reach(console: Console, account: Account, wearer_id: str) -> None:
    """A wearer of another team gets the same answer as one who does not exist."""
    wearer = console.fleet.record(wearer_id)
    if wearer is None:  # They may have been enrolled a moment ago.
        with suppress(RegistryUnavailable):
            wearer = console.registry.find_wearer(wearer_id)
    if not account.sees(wearer.team if wearer else ""):
        raise HTTPException(404, f"No wearer is called {wearer_id!r}.")


def _answers_a_notice(connection: HTTPConnection, wearer_id: str) -> bool:
    """Notices on the platform sound for everybody. Their history names wearers of every team."""
    is_action = connection.scope.get("method") == "POST"
    return wearer_id == PLATFORM and is_action and connection.url.path.startswith("/api/fleet/")
