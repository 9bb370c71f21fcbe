"""The HTTP listener: `POST /v1/frames` with one frame as JSON, or a list, and the apps."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from aiohttp import web
from google.protobuf import json_format

from buddyline.settings import Settings
from buddyline.v1.frames_pb2 import Ack, Frame, Kind

from ..apps.fields import parse_json
from ..apps.routes import Apps, Handler
from ..ingest import Ingest, Unauthenticated
from ..limits import Refusal
from ..phone.routes import PhoneRoutes
from ..phone.standing import Statuses
from ..tls import server_context

MAX_BODY_BYTES = 2 * 1024 * 1024
MAX_FRAMES = 100
UNLISTED_KIND = 1000
"""The number under which a kind with an unknown name is recorded."""


@asynccontextmanager
async def listen(ingest: Ingest, settings: Settings) -> AsyncIterator[None]:
    """Serve while the block runs."""
    app = device_api(ingest)
    statuses = Statuses(settings)
    phones = PhoneRoutes(ingest.directory, settings, statuses)
    phones.add_to(app, partial(_refusing, partial(_post, ingest)))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    address = settings.listen_host, settings.gateway_http_port
    await web.TCPSite(runner, *address, ssl_context=server_context(settings)).start()
    try:
        yield
    finally:
        await runner.cleanup()
        statuses.close()


def device_api(ingest: Ingest) -> web.Application:
    """The routes under `/v1`."""
    app = web.Application(client_max_size=MAX_BODY_BYTES)
    app.router.add_post("/v1/frames", partial(_refusing, partial(_post, ingest)))
    for method, path, handler in Apps(ingest).routes():
        app.router.add_route(method, path, partial(_refusing, handler))
    return app


def parse_frame(item: Any) -> Frame:
    """Protobuf's JSON form, and also kinds in lower case and `null` for a missing sample."""
    if not isinstance(item, dict):
        raise json_format.ParseError("a frame is a JSON object")
    channels = item.get("channels")
    for channel in channels if isinstance(channels, list) else ():
        if not isinstance(channel, dict):
            raise json_format.ParseError("channels: each is a JSON object")
        if isinstance(kind := channel.get("kind"), str):
            kind = kind.encode(errors="replace").decode()  # JSON allows half a surrogate pair.
            channel["kind"] = f"KIND_{kind.upper().removeprefix('KIND_')}"
            if channel["kind"] not in Kind.DESCRIPTOR.values_by_name:
                channel["kind"], channel["name"] = UNLISTED_KIND, channel.get("name") or kind
        if isinstance(samples := channel.get("samples"), list):
            channel["samples"] = ["NaN" if sample is None else sample for sample in samples]
    try:
        return json_format.ParseDict(item, Frame())
    except SystemError:  # How Protobuf fails on half a surrogate pair in a field's name.
        raise json_format.ParseError("a field's name is not valid Unicode") from None


async def _refusing(handler: Handler, request: web.Request) -> web.Response:
    try:
        return await handler(request)
    except Unauthenticated as error:
        return _error(401, f"authorization: {error}")
    except web.HTTPRequestEntityTooLarge:
        return _error(413, f"body: over the limit of {MAX_BODY_BYTES} bytes")
    except Refusal as refusal:
        return _error(400, str(refusal))


async def _post(ingest: Ingest, request: web.Request) -> web.Response:
    credential = ingest.authenticate(request.headers.get("Authorization", ""))
    body = parse_json(await request.read())
    items = body if isinstance(body, list) else [body]
    if len(items) > MAX_FRAMES:
        return _error(413, f"body: {len(items)} frames is over the limit of {MAX_FRAMES}")
    answers: list[Ack | asyncio.Future[Ack]] = []
    for item in items:
        try:
            answers.append(await ingest.submit(credential, parse_frame(item)))
        except (json_format.ParseError, OverflowError) as error:
            cause = str(error)[:300].encode(errors="replace").decode()
            answers.append(ingest.refuse(credential, _numbered(item), cause))
        await asyncio.sleep(0)  # Parsing is slow, and other devices are waiting.
    acks = [answer if isinstance(answer, Ack) else await answer for answer in answers]
    statuses = {ack.status for ack in acks}
    code = 503 if Ack.STATUS_RETRY in statuses else 400 if Ack.STATUS_REFUSED in statuses else 200
    reply = [_plain(ack) for ack in acks]
    return web.json_response(
        reply if isinstance(body, list) else reply[0],
        status=code,
        headers={"Retry-After": "1"} if code == 503 else None,
    )


def _numbered(item: Any) -> Ack:
    """An answer that names a frame which does not parse, as far as its numbers do."""
    ack = Ack()
    for name in ("boot_id", "sequence"):
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            setattr(ack, name, int(item[name]))
    return ack


def _plain(ack: Ack) -> dict[str, Any]:
    fields = {field.name: value for field, value in ack.ListFields()}
    status = Ack.Status.Name(ack.status).removeprefix("STATUS_").lower()
    return {"boot_id": 0, "sequence": 0, **fields, "status": status}


def _error(code: int, error: str) -> web.Response:
    return web.json_response({"status": "refused", "error": error}, status=code)
