"""Sends a device's frames to the gateway, again and again until each is acknowledged."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, Self

import grpc

from buddyline.client.tcp import NotWelcome, TcpChannel, TcpStream
from buddyline.errors import BuddylineError
from buddyline.logs import log
from buddyline.settings import Settings, load_settings
from buddyline.v1.frames_pb2 import Ack, Frame

METHOD = "/buddyline.v1.Ingest/Publish"
WINDOW = 256
LIVE_S = 25.0
"""After an outage, frames younger than this are sent before the older ones."""
BACKLOG_WINDOW = 32
BACKLOG_BYTES = 128 * 1024
"""Older frames wait while this much is unanswered, so that no live one queues behind them."""
RECONNECT_S = 0.5


class FrameRefused(BuddylineError):
    """The gateway will never accept a frame, or the device's token."""


def open_channel(settings: Settings) -> grpc.aio.Channel:
    """A connection to the gateway, which any number of publishers may share."""
    options = [
        ("grpc.initial_reconnect_backoff_ms", 250),
        ("grpc.max_reconnect_backoff_ms", 1000),
        ("grpc.keepalive_time_ms", 10_000),
        ("grpc.keepalive_timeout_ms", 10_000),
        ("grpc.enable_http_proxy", int(bool(settings.gateway))),
    ]
    if settings.tls_ca_file is None:
        return grpc.aio.insecure_channel(settings.gateway_address, options)
    credentials = grpc.ssl_channel_credentials(settings.tls_ca_file.read_bytes())
    return grpc.aio.secure_channel(settings.gateway_address, credentials, options)


@dataclass
class _Pending:
    frame: Frame
    finished_at: float
    """When its last sample was taken, on the monotonic clock."""


class AsyncPublisher:
    """One device's stream. `send` waits while `window` frames are unacknowledged.

    A refused frame goes to `on_ack`, like every other answer; without `on_ack` it raises
    `FrameRefused` from the next `send` or `flush`. Outages are waited out, however long.
    """

    def __init__(
        self,
        channel: grpc.aio.Channel | TcpChannel,
        token: str,
        *,
        window: int = WINDOW,
        on_ack: Callable[[Ack], object] | None = None,
    ) -> None:
        self.stored = 0
        self._channel = channel
        self._token = token
        self._window = window
        self._on_ack = on_ack
        self._pending: dict[tuple[int, int], _Pending] = {}
        self._unsent: asyncio.PriorityQueue[tuple[bool, float, tuple[int, int]]]
        self._unsent = asyncio.PriorityQueue()
        self._progress = asyncio.Event()
        self._may_write = asyncio.Event()
        self._unanswered_bytes: deque[int] = deque()
        self._in_outage = False
        self._task = asyncio.create_task(self._run())
        self._task.add_done_callback(lambda _: self._progress.set())

    async def send(self, frame: Frame) -> None:
        """Queue a frame. It must not be changed afterwards."""
        await self._wait_until_fewer_than(self._window)
        key = (frame.boot_id, frame.sequence)
        self._pending[key] = _Pending(frame, time.monotonic() - frame.waited_us / 1e6)
        self._enqueue(key)

    async def flush(self) -> None:
        """Wait until every frame is acknowledged."""
        await self._wait_until_fewer_than(1)

    async def close(self) -> None:
        """Stop at once, whatever is unacknowledged."""
        self._task.cancel()
        await asyncio.gather(self._task, return_exceptions=True)

    async def _wait_until_fewer_than(self, count: int) -> None:
        while True:
            if self._task.done():
                self._task.result()
            if len(self._pending) < count:
                return
            self._progress.clear()
            await self._progress.wait()

    def _enqueue(self, key: tuple[int, int]) -> None:
        pending = self._pending[key]
        is_old = time.monotonic() - pending.finished_at > LIVE_S
        later = is_old and not pending.frame.HasField("playback")
        self._unsent.put_nowait((later, pending.finished_at, key))
        self._may_write.set()

    def _open_stream(self) -> Any:
        if isinstance(self._channel, TcpChannel):
            return TcpStream(self._channel, self._token)
        publish = self._channel.stream_stream(METHOD, Frame.SerializeToString, Ack.FromString)
        return publish(metadata=(("authorization", f"Bearer {self._token}"),))

    async def _run(self) -> None:
        while True:
            call = self._open_stream()
            writer = asyncio.create_task(self._write(call))
            try:
                cause = await self._read(call)
            except NotWelcome as error:
                raise FrameRefused(f"The gateway refused the device: {error}") from None
            except (OSError, EOFError) as error:
                cause = repr(error)
            except grpc.aio.AioRpcError as error:
                cause = error.details() or error.code().name
                if error.code() in (
                    grpc.StatusCode.UNAUTHENTICATED,
                    grpc.StatusCode.RESOURCE_EXHAUSTED,
                ):
                    raise FrameRefused(f"The gateway refused the device: {cause}") from None
            finally:
                writer.cancel()
                call.cancel()
                await asyncio.gather(writer, return_exceptions=True)
            if not self._in_outage:
                log.warning(
                    "The gateway is not taking frames; they will be sent again", cause=str(cause)
                )
            self._in_outage = True
            await asyncio.sleep(RECONNECT_S)
            self._unsent = asyncio.PriorityQueue()
            for key in self._pending:
                self._enqueue(key)

    async def _write(self, call: Any) -> None:
        unanswered = self._unanswered_bytes
        unanswered.clear()
        while True:
            later, finished_at, key = item = await self._unsent.get()
            if later and (len(unanswered) >= BACKLOG_WINDOW or sum(unanswered) >= BACKLOG_BYTES):
                self._unsent.put_nowait(item)
                self._may_write.clear()
                await self._may_write.wait()
            elif pending := self._pending.get(key):
                pending.frame.waited_us = round((time.monotonic() - finished_at) * 1e6)
                unanswered.append(pending.frame.ByteSize())
                await call.write(pending.frame)

    async def _read(self, call: Any) -> str:
        async for ack in call:
            if ack.status == Ack.STATUS_RETRY:
                await asyncio.sleep(ack.retry_after_ms / 1000)
                return str(ack.error)
            self._unanswered_bytes.popleft()
            self._may_write.set()
            if self._on_ack:
                self._on_ack(ack)
            elif ack.status != Ack.STATUS_STORED:
                raise FrameRefused(f"The gateway refused frame {ack.sequence}: {ack.error}")
            self._pending.pop((ack.boot_id, ack.sequence), None)
            self.stored += ack.status == Ack.STATUS_STORED
            self._in_outage = False
            self._progress.set()
        return "it ended the stream"


class Publisher:
    """`AsyncPublisher` for programs without asyncio. Leaving its `with` block flushes."""

    def __init__(self, token: str, settings: Settings | None = None, **options: Any) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

        async def connect() -> None:
            self._channel = open_channel(settings or load_settings())
            self._publisher = AsyncPublisher(self._channel, token, **options)

        self._wait(connect())

    def send(self, frame: Frame) -> None:
        """Queue a frame, waiting while too many are unacknowledged."""
        self._wait(self._publisher.send(frame))

    def flush(self) -> None:
        """Wait until every frame is acknowledged."""
        self._wait(self._publisher.flush())

    def close(self) -> None:
        """Stop at once, whatever is unacknowledged."""
        self._wait(self._publisher.close())
        self._wait(self._channel.close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        try:
            if error_type is None:
                self.flush()
        finally:
            self.close()

    def _wait(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()
