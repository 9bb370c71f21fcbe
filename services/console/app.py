"""Puts the API and the web app together."""

from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

from .console import Console
from .failures import explain_failures
from .guard import Guard
from .routes import (
    actions,
    audit,
    contacts,
    crew_lists,
    crew_map,
    devices,
    dives,
    history,
    keys,
    labels,
    link,
    live,
    phones,
    reports,
    session,
    site,
    transfer,
    users,
    wearers,
)

DESCRIPTION = """\
Send an API key, or the token of `POST /api/session`, as `Authorization: Bearer TOKEN`.
Times ending in `_us` are UTC microseconds since 1970; those in `_s` count from the watch's start.
A failure is `{"detail": "cause and cure"}`. Buddyline is not a certified medical device.

Two WebSockets push JSON, and take the same token:

- `/api/live` (viewer) sends a `FleetUpdate` at least each second: first every tile, then changes.
- `/api/live/{wearer_id}` (supervisor) sends the wearer's `detail` when it changes, and `signals`,
  `beats_s`, `marks`, `motion` and `segments` as they come, beginning some seconds back.

A socket is closed with the code 4401 when its session ends or its rights change.
"""

_SUBJECTS = (
    session,
    live,
    crew_map,
    actions,
    history,
    labels,
    reports,
    transfer,
    wearers,
    crew_lists,
    devices,
    phones,
    dives,
    site,
    contacts,
    users,
    keys,
    audit,
)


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
    explain_failures(app)
    for module in _SUBJECTS:
        app.include_router(module.router, prefix="/api")
    app.include_router(link.router)
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("web"), html=True))
    return app
