"""Who is asking, and whether they may. Each route names the lowest role that may use it."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request, WebSocket
from fastapi.security import HTTPBearer
from starlette.concurrency import run_in_threadpool
from starlette.requests import HTTPConnection

from buddyline.store.accounts import Account

from .console import Console

SIGNED_OUT = 4401
"""The code with which a socket is closed when its session has ended or its role has changed."""

_BEARER = HTTPBearer(auto_error=False, description="The token that POST /api/session returns.")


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
        account = console.accounts.session(session_token(request, console))
        if account is None:
            raise HTTPException(401, "Sign in first.", {"WWW-Authenticate": "Bearer"})
        if not account.may(self.role):
            raise HTTPException(
                403, f"This needs the role {self.role}, and you are {account.role}."
            )
        return account


Viewer = Annotated[Account, Depends(Needs("viewer"))]
Supervisor = Annotated[Account, Depends(Needs("supervisor"))]
Administrator = Annotated[Account, Depends(Needs("administrator"))]


async def socket_account(socket: WebSocket, console: Console) -> Account | None:
    """Whose socket this is now. Ask again while it is open: a role may be taken away."""
    return await run_in_threadpool(console.accounts.session, session_token(socket, console))
