"""Puts the API and the web app together."""

from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from kafka.errors import KafkaError

from buddyline.errors import BuddylineError
from buddyline.store.history.reading import NotRecorded
from buddyline.store.registry import RegistryUnavailable

from .console import Console
from .guard import Guard
from .routes import actions, devices, history, labels, live, session, transfer, users, wearers

DESCRIPTION = """\
Sign in with `POST /api/session`, and send the token as `Authorization: Bearer TOKEN`.
Times ending in `_us` are UTC microseconds since 1970; those in `_s` count from the watch's start.
A failure is `{"detail": "cause and cure"}`. Buddyline is not a certified medical device.

Two WebSockets push JSON, and take the same token:

- `/api/live` (viewer) sends a `FleetUpdate` at least each second: first every tile, then changes.
- `/api/live/{wearer_id}` (supervisor) sends the wearer's `detail` when it changes, and `signals`,
  `beats_s`, `motion` and `segments` as they come, beginning some seconds back.

A socket is closed with the code 4401 when its session ends or its role changes.
"""


def create_app(console: Console) -> FastAPI:
    app = FastAPI(
        title="Buddyline console",
        version=version("buddyline"),
        description=DESCRIPTION,
        docs_url=None,  # Both of these pages load their scripts from a CDN.
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.console = console
    app.add_middleware(Guard)
    app.add_exception_handler(BuddylineError, _explain)
    app.add_exception_handler(RequestValidationError, _explain_fields)
    for module in (session, live, actions, history, labels, transfer, wearers, devices, users):
        app.include_router(module.router, prefix="/api")
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("web"), html=True))
    return app


async def _explain(_: Request, error: Exception) -> JSONResponse:
    status = 404 if isinstance(error, NotRecorded) else 400
    if isinstance(error, RegistryUnavailable) or isinstance(error.__cause__, KafkaError):
        status = 503
    return JSONResponse({"detail": str(error)}, status)


async def _explain_fields(_: Request, error: Exception) -> JSONResponse:
    """FastAPI's own answer would repeat the input, which may be a password."""
    assert isinstance(error, RequestValidationError)
    faults = [f"{'.'.join(map(str, f['loc'][1:])) or 'body'}: {f['msg']}" for f in error.errors()]
    return JSONResponse({"detail": f"{'; '.join(faults[:5])}."}, 422)
