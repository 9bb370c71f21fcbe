"""The TCP listener, for microcontrollers: Protobuf messages, each after its length."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from google.protobuf.message import DecodeError

from buddyline.client.tcp import PREFIX_BYTES
from buddyline.settings import Settings
from buddyline.v1.frames_pb2 import Ack
from buddyline.v1.ingest_pb2 import Hello, Welcome
from buddyline.wall_clock import now_us

from ..ingest import Ingest, Unauthenticated
from ..limits import MAX_FRAME_BYTES
from ..tls import server_context
from .stream import answer_in_order

MAX_HELLO_BYTES = 256
HELLO_WITHIN_S = 10.0
PROBE_AFTER_S = 60
"""A device that loses power closes nothing, so the system probes a connection this quiet."""


@asynccontextmanager
async def listen(ingest: Ingest, settings: Settings) -> AsyncIterator[None]:
    """Serve while the block runs."""
    connections: set[asyncio.Task[None]] = set()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        _keep_alive(writer)
        task = asyncio.create_task(_Connection(ingest, reader, writer).serve())
        connections.add(task)
        task.add_done_callback(connections.discard)

    address = settings.listen_host, settings.gateway_tcp_port
    server = await asyncio.start_server(
        accept, *address, ssl=server_context(settings), backlog=1024
    )
    try:
        yield
    finally:
        server.close()
        for task in connections:
            task.cancel()
        await asyncio.gather(*connections, return_exceptions=True)


class _TooLong(Exception):
    """A length past the limit. What follows it cannot be trusted to be a message."""


class _Connection:
    def __init__(
        self, ingest: Ingest, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._ingest = ingest
        self._reader = reader
        self._writer = writer
        self._fault = ""

    async def serve(self) -> None:
        try:
            with suppress(OSError, EOFError, Unauthenticated):  # The device will connect again.
                if credential := await self._greet():
                    await answer_in_order(self._ingest, credential, self._read_frame, self._write)
                    if self._fault:
                        await self._write(self._ingest.refuse(credential, Ack(), self._fault))
        finally:
            self._writer.close()

    async def _greet(self) -> str | None:
        try:
            async with asyncio.timeout(HELLO_WITHIN_S):
                hello = Hello.FromString(await self._read(MAX_HELLO_BYTES))
            credential = self._ingest.authenticate(hello.token)
        except (_TooLong, DecodeError):
            await self._write(Welcome(error="hello: send a Hello first, after its 4-byte length"))
            return None
        except Unauthenticated as error:
            await self._write(Welcome(error=f"token: {error}"))
            return None
        await self._write(Welcome(accepted=True, utc_us=now_us()))
        return credential

    async def _read_frame(self) -> bytes | None:
        try:
            return await self._read(MAX_FRAME_BYTES)
        except _TooLong as error:
            self._fault = f"frame: {error}"
        except EOFError:
            pass
        return None

    async def _read(self, limit_bytes: int) -> bytes:
        size_bytes = int.from_bytes(await self._reader.readexactly(PREFIX_BYTES))
        if size_bytes > limit_bytes:
            raise _TooLong(f"{size_bytes} bytes is over the limit of {limit_bytes}")
        return await self._reader.readexactly(size_bytes)

    async def _write(self, message: Ack | Welcome) -> None:
        data = message.SerializeToString()
        self._writer.write(len(data).to_bytes(PREFIX_BYTES) + data)
        await self._writer.drain()


def _keep_alive(writer: asyncio.StreamWriter) -> None:
    with suppress(OSError):  # It may have closed already.
        link = writer.get_extra_info("socket")
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if hasattr(socket, "TCP_KEEPIDLE"):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, PROBE_AFTER_S)
