"""The fleet as it is now, by request and by push."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress

import msgspec
from aiokafka.errors import KafkaError
from fastapi import APIRouter, HTTPException, Response, WebSocket, WebSocketDisconnect
from starlette.concurrency import run_in_threadpool

from buddyline.store.accounts import Account
from buddyline.wall_clock import now_us

from ..access import SIGNED_OUT, Shared, Supervisor, Viewer, keeps_to_teams, socket_account
from ..console import Console
from ..feeds import follow_wearer
from ..fleet import FleetUpdate
from ..tiles import Detail
from ..waves import live_update

router = APIRouter(tags=["live"])

PUSH_EVERY_S = 0.5
RECHECK_EVERY_S = 2.0


@router.get("/fleet", response_model=FleetUpdate)
@keeps_to_teams
async def read_fleet(account: Viewer, console: Shared) -> Response:
    """Every wearer's tile. Any role; a viewer gets no body data."""
    return Response(_update(console, account), media_type="application/json")


@router.get("/fleet/{wearer_id}")
async def read_wearer_now(wearer_id: str, account: Supervisor, console: Shared) -> Detail:
    """One wearer's tile, with what lies behind their risk. Supervisor."""
    if (detail := console.fleet.detail(wearer_id, now_us())) is None:
        raise HTTPException(404, f"No wearer is called {wearer_id!r}.")
    await run_in_threadpool(console.note_view, account, "view_live", wearer_id)
    return detail


@router.websocket("/live")
@keeps_to_teams
async def push_fleet(socket: WebSocket, console: Shared) -> None:
    async def updates(account: Account) -> AsyncGenerator[str]:
        after = None
        while True:
            text = _update(console, account, after)
            after = console.fleet.version
            yield text
            await asyncio.sleep(PUSH_EVERY_S)

    await _push(socket, console, "viewer", updates)


@router.websocket("/live/{wearer_id}")
async def push_wearer(socket: WebSocket, wearer_id: str, console: Shared) -> None:
    async def updates(account: Account) -> AsyncGenerator[str]:
        sent = None
        async with aclosing(follow_wearer(console, wearer_id)) as batches:
            async for messages in batches:
                if (detail := console.fleet.detail(wearer_id, now_us())) is None:
                    return
                if sent is None:
                    await run_in_threadpool(console.note_view, account, "view_live", wearer_id)
                update = live_update(messages)
                if detail != sent:
                    update["detail"] = detail.model_dump(exclude_none=True)
                    sent = detail
                yield msgspec.json.encode(update).decode()

    await _push(socket, console, "supervisor", updates)


def _update(console: Console, account: Account, after: int | None = None) -> str:
    body_data = account.may("supervisor")
    return console.fleet.update(now_us(), body_data=body_data, after=after, sees=account.sees)


async def _push(
    socket: WebSocket,
    console: Console,
    role: str,
    updates: Callable[[Account], AsyncGenerator[str]],
) -> None:
    """Send updates for as long as the session holds. A slow reader gets fewer, never a queue."""
    account = await socket_account(socket, console)
    checked_at = time.monotonic()
    with suppress(WebSocketDisconnect):
        await socket.accept()  # A refused handshake would hide the reason from a browser.
        if account is None or not account.may(role):
            await socket.close(SIGNED_OUT)
            return
        code = 1013  # Try again later.
        with suppress(KafkaError, TimeoutError):
            async with aclosing(updates(account)) as texts:
                async for text in texts:
                    if time.monotonic() - checked_at > RECHECK_EVERY_S:
                        checked_at = time.monotonic()
                        if await socket_account(socket, console) != account:
                            code = SIGNED_OUT
                            break
                    await socket.send_text(text)
        await socket.close(code)
