"""The strap's own protocol, which costs both ends far less for each frame than gRPC does."""

import asyncio
import ssl
from collections.abc import AsyncIterator

from google.protobuf.message import Message

from buddyline.errors import BuddylineError
from buddyline.settings import Settings
from buddyline.v1.frames_pb2 import Ack
from buddyline.v1.ingest_pb2 import Hello, Welcome

PREFIX_BYTES = 4


class NotWelcome(BuddylineError):
    """The gateway has refused the token."""


class TcpChannel:
    """The TCP listener of this machine's gateway. Each stream is a connection of its own."""

    def __init__(self, settings: Settings) -> None:
        self.port = settings.gateway_tcp_port
        trusted = settings.tls_ca_file
        self.tls = ssl.create_default_context(cafile=trusted) if trusted else None


class TcpStream:
    """Shaped like a gRPC call. Iterating connects; a break raises `OSError` or `EOFError`."""

    def __init__(self, channel: TcpChannel, token: str) -> None:
        self._channel = channel
        self._token = token
        self._welcomed = asyncio.Event()
        self._writer: asyncio.StreamWriter | None = None

    async def __aiter__(self) -> AsyncIterator[Ack]:
        channel = self._channel
        reader, self._writer = await asyncio.open_connection(
            "127.0.0.1", channel.port, ssl=channel.tls
        )

        async def read() -> bytes:
            return await reader.readexactly(int.from_bytes(await reader.readexactly(PREFIX_BYTES)))

        self._send(Hello(token=self._token))
        if not (welcome := Welcome.FromString(await read())).accepted:
            raise NotWelcome(welcome.error)
        self._welcomed.set()
        while True:
            yield Ack.FromString(await read())

    async def write(self, message: Message) -> None:
        """Send a frame. The publisher's window bounds what may queue here."""
        await self._welcomed.wait()
        self._send(message)

    def cancel(self) -> None:
        if self._writer:
            self._writer.transport.abort()

    def _send(self, message: Message) -> None:
        if self._writer and not self._writer.is_closing():
            data = message.SerializeToString()
            self._writer.write(len(data).to_bytes(PREFIX_BYTES) + data)
