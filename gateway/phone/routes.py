"""The page and all that it asks for. It is all under `/phone/`, so that a proxy needs one rule."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path

import msgspec
from aiohttp import web

from buddyline.errors import BuddylineError
from buddyline.settings import Settings
from buddyline.store.phone_codes import PhoneCodes
from buddyline.store.records import DeviceRecord
from buddyline.store.registry import Registry, RegistryUnavailable, hash_token
from buddyline.wall_clock import now_us

from ..directory import Directory
from .standing import Statuses, describe

WEB = Path(__file__).with_name("web")
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; object-src 'none'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".webmanifest": "application/manifest+json",
}


class _Enrolment(msgspec.Struct):
    code: str


class PhoneRoutes:
    def __init__(self, directory: Directory, settings: Settings, statuses: Statuses) -> None:
        self._directory = directory
        self._settings = settings
        self._statuses = statuses
        self._codes = PhoneCodes(settings, Registry(settings))

    def add_to(self, app: web.Application, post_frames: Handler) -> None:
        files = {path.name: path for path in WEB.iterdir() if path.suffix in _TYPES}
        app.router.add_get("/phone", _to_the_page)
        app.router.add_post("/phone/enrol", self._enrol)
        app.router.add_post("/phone/frames", post_frames)
        app.router.add_get("/phone/status", self._status)
        app.router.add_get("/phone/files.json", _json(["./", *sorted(files)]))
        for name, path in {"": files["index.html"], **files}.items():
            app.router.add_get(f"/phone/{name}", _file(path, _TYPES[path.suffix]))
        if authority := self._settings.own_authority:
            app.router.add_get(
                "/phone/buddyline.crt", _file(authority, "application/x-x509-ca-cert")
            )

    async def _enrol(self, request: web.Request) -> web.Response:
        try:
            code = msgspec.json.decode(await request.read(), type=_Enrolment).code
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return _refusal(400, 'Send {"code": "..."}, with the code in the link.')
        device = self._device(request)
        try:
            token = await asyncio.to_thread(self._codes.redeem, code, device.id if device else None)
        except RegistryUnavailable:
            return _refusal(503, "The server cannot enrol anybody now. Try again in a minute.")
        except BuddylineError as error:
            return _refusal(400, str(error))
        self._directory.refresh()
        return web.json_response({"token": token}, headers={"Cache-Control": "no-store"})

    async def _status(self, request: web.Request) -> web.Response:
        if (device := self._device(request)) is None:
            return _refusal(401, "This phone is no longer enrolled.")
        wearer_id = device.wearer_at(now_us()) or ""
        status = await self._statuses.of(wearer_id)
        standing = describe(self._directory.wearers.get(wearer_id), status, now_us())
        return web.json_response(standing, headers={"Cache-Control": "no-store"})

    def _device(self, request: web.Request) -> DeviceRecord | None:
        token = request.headers.get("Authorization", "").removeprefix("Bearer ").strip()
        return self._directory.device(hash_token(token))


async def _to_the_page(_: web.Request) -> web.Response:
    raise web.HTTPFound("phone/")


def _file(path: Path, content_type: str) -> Handler:
    async def get(_: web.Request) -> web.FileResponse:
        return web.FileResponse(path, headers={**_HEADERS, "Content-Type": content_type})

    return get


def _json(value: object) -> Handler:
    async def get(_: web.Request) -> web.Response:
        return web.json_response(value, headers=_HEADERS)

    return get


def _refusal(code: int, error: str) -> web.Response:
    return web.json_response({"status": "refused", "error": error}, status=code)
