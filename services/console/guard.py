"""What holds for every request: its origin, its size, and the headers of its answer."""

from urllib.parse import urlsplit

from fastapi import HTTPException
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from buddyline.paging.links import LINK_PATH

BODY_BYTES = 2**20
UPLOAD_BYTES = 2**31
UPLOAD_PATH = "/api/imports"

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; media-src blob:; object-src 'none'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


class Guard:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        headers = Headers(scope=scope)
        path = scope["path"]
        origin = headers.get("origin")
        limit_bytes = UPLOAD_BYTES if path == UPLOAD_PATH else BODY_BYTES
        too_large = f"The request is larger than the limit of {limit_bytes // 2**20:,} MiB."
        received_bytes = 0

        async def counted() -> Message:
            nonlocal received_bytes
            message = await receive()
            received_bytes += len(message.get("body", b""))
            if received_bytes > limit_bytes:
                raise HTTPException(413, too_large)
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                caching = "no-store" if path.startswith(("/api/", LINK_PATH)) else "no-cache"
                own = _headers(scope["app"].state.console.settings.map_tiles)
                MutableHeaders(scope=message).update({**own, "Cache-Control": caching})
            await send(message)

        # Another site's page carries the user's cookie too, and only this header gives it away.
        if origin is not None and _host_in(origin) != headers.get("host"):
            if scope["type"] == "websocket":
                await send({"type": "websocket.close", "code": 1008})
                return
            detail = "Requests from other sites are refused. A proxy must pass on the Host header."
            await JSONResponse({"detail": detail}, 403)(scope, receive, with_headers)
        elif int(headers.get("content-length") or 0) > limit_bytes:
            await JSONResponse({"detail": too_large}, 413)(scope, receive, with_headers)
        else:
            await self._app(scope, counted, with_headers)


def _headers(map_tiles: str) -> dict[str, str]:
    """The server of map tiles is the only other one from which a page may load anything."""
    if not map_tiles:
        return _HEADERS
    server = urlsplit(map_tiles)
    images = f"img-src 'self' {server.scheme}://{server.netloc}"
    return _HEADERS | {
        "Content-Security-Policy": f"{_HEADERS['Content-Security-Policy']}; {images}"
    }


def _host_in(origin: str) -> str:
    try:
        return urlsplit(origin).netloc
    except ValueError:
        return ""
