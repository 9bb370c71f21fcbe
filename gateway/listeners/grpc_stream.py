"""The gRPC listener: `buddyline.v1.Ingest/Publish`."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import grpc

from buddyline.settings import Settings
from buddyline.v1.frames_pb2 import Ack

from ..ingest import Ingest, Unauthenticated
from ..limits import MAX_FRAME_BYTES
from .stream import answer_in_order


@asynccontextmanager
async def listen(ingest: Ingest, settings: Settings) -> AsyncIterator[None]:
    """Serve while the block runs."""

    async def publish(_requests: Any, context: Any) -> None:
        async def read() -> bytes | None:
            data = await context.read()
            return None if data is grpc.aio.EOF else data

        try:
            token = dict(context.invocation_metadata()).get("authorization", "")
            await answer_in_order(ingest, ingest.authenticate(token), read, context.write)
        except Unauthenticated as error:
            await context.abort(grpc.StatusCode.UNAUTHENTICATED, str(error))

    # Frames are taken as bytes, so that one that does not decode is answered like any other.
    method: Any = grpc.stream_stream_rpc_method_handler(publish, None, Ack.SerializeToString)
    server = grpc.aio.server(
        handlers=[grpc.method_handlers_generic_handler("buddyline.v1.Ingest", {"Publish": method})],
        options=[
            ("grpc.max_receive_message_length", 16 * MAX_FRAME_BYTES),
            ("grpc.http2.min_ping_interval_without_data_ms", 5000),
            ("grpc.keepalive_time_ms", 30_000),
            ("grpc.so_reuseport", 0),
        ],
    )
    address = f"{settings.listen_host}:{settings.gateway_port}"
    if settings.tls_key_file and settings.tls_cert_file:
        pair = settings.tls_key_file.read_bytes(), settings.tls_cert_file.read_bytes()
        server.add_secure_port(address, grpc.ssl_server_credentials([pair]))
    else:
        server.add_insecure_port(address)
    await server.start()
    try:
        yield
    finally:
        await server.stop(grace=1)
