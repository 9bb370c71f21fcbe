"""The apps' addresses on the HTTP listener."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from urllib.parse import parse_qsl

from aiohttp import BasicAuth, web

from buddyline.v1.frames_pb2 import Ack, Frame
from buddyline.wall_clock import now_us

from ..ingest import Ingest
from ..limits import Refusal
from .fields import parse_json
from .sensor_logger import read_push
from .sessions import Session
from .trackers import from_owntracks, from_traccar, traccar_id

REMEMBERED_SESSIONS = 2

Handler = Callable[[web.Request], Awaitable[web.Response]]


class Apps:
    """Each handler raises `Unauthenticated` for a bad token, and `Refusal` for a bad body."""

    def __init__(self, ingest: Ingest) -> None:
        self._ingest = ingest
        self._sessions: defaultdict[str, dict[str, Session]] = defaultdict(dict)

    def routes(self) -> list[tuple[str, str, Handler]]:
        return [
            ("POST", "/v1/sensor-logger", self._sensor_logger),
            ("POST", "/v1/owntracks", self._owntracks),
            ("POST", "/v1/traccar", self._traccar),
            ("GET", "/v1/traccar", self._traccar),
        ]

    async def _sensor_logger(self, request: web.Request) -> web.Response:
        credential = self._ingest.authenticate(_token(request))
        body = await request.read()
        with self._noting_refusal(credential):
            push = read_push(parse_json(body))
            session = self._session(credential, push.session_id)
            frames = session.frames(push, now_us()) if push.session_id else []
        ack = await self._store(credential, frames)
        if ack.status == Ack.STATUS_STORED:
            if frames:
                session.note_stored(push.message_id)
            if push.fault:
                self._ingest.refuse(credential, ack, f"{push.fault}; any good readings are stored")
        return _answer(ack, refused=400, note=push.note)

    async def _owntracks(self, request: web.Request) -> web.Response:
        credential = self._ingest.authenticate(_token(request))
        body = await request.read()
        with self._noting_refusal(credential):
            frames = from_owntracks(parse_json(body)) if body else []
        ack = await self._store(credential, frames)
        # The app reads a good answer as a list of messages for it.
        return _answer(ack) if ack.status == Ack.STATUS_RETRY else web.json_response([])

    async def _traccar(self, request: web.Request) -> web.Response:
        body = (await request.read()).strip()
        if body.startswith((b"{", b"[")):
            fields = parse_json(body)
        else:
            fields = {**request.query, **dict(parse_qsl(body.decode(errors="replace")))}
        credential = self._ingest.authenticate(_token(request) or traccar_id(fields))
        with self._noting_refusal(credential):
            frames = from_traccar(fields)
        # The app sends a report until it gets a 200, and holds back all later ones, an SOS too.
        return _answer(await self._store(credential, frames), refused=200)

    async def _store(self, credential: str, frames: list[Frame]) -> Ack:
        """The worst of the frames' answers."""
        answers = [await self._ingest.submit(credential, frame) for frame in frames]
        acks = [Ack(status=Ack.STATUS_STORED), *await asyncio.gather(*answers)]
        return max(acks, key=lambda ack: ack.status)

    @contextmanager
    def _noting_refusal(self, credential: str) -> Iterator[None]:
        """An app shows no answers, so `buddyline device check` must."""
        try:
            yield
        except Refusal as refusal:
            self._ingest.refuse(credential, Ack(), str(refusal))
            raise

    def _session(self, credential: str, session_id: str) -> Session:
        known = self._sessions[credential]
        session = known.pop(session_id, Session())
        known[session_id] = session
        if len(known) > REMEMBERED_SESSIONS:
            del known[next(iter(known))]
        return session


def _token(request: web.Request) -> str:
    """Apps differ in what they can send: a header, a password, or only an address."""
    header = request.headers.get("Authorization", "")
    with suppress(ValueError):
        header = BasicAuth.decode(header).password
    return request.query.get("token") or header


def _answer(ack: Ack, refused: int = 400, note: str = "") -> web.Response:
    status = Ack.Status.Name(ack.status).removeprefix("STATUS_").lower()
    fields = {"status": status, "error": ack.error, "note": note}
    code = {"stored": 200, "refused": refused, "retry": 503}[status]
    return web.json_response(
        {name: text for name, text in fields.items() if text},
        status=code,
        headers={"Retry-After": "1"} if code == 503 else None,
    )
