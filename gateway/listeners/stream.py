"""What the listeners with one stream for each device share."""

import asyncio
from collections.abc import Awaitable, Callable

from buddyline.v1.frames_pb2 import Ack
from buddyline.wall_clock import now_us

from ..ingest import Ingest

WINDOW = 256
"""Frames of one stream that may await their answer. Beyond that the stream is not read."""
BUSY_US = 250_000
"""A frame that comes this soon after another, or after an answer, waits for no round. So neither
an upload is slowed, nor a device that awaits each answer."""


async def answer_in_order(
    ingest: Ingest,
    credential: str,
    read: Callable[[], Awaitable[bytes | None]],
    write: Callable[[Ack], Awaitable[object]],
) -> None:
    """Take frames until `read` gives `None`, and write each one's answer."""
    answers: asyncio.Queue[asyncio.Future[Ack] | None] = asyncio.Queue(WINDOW)
    busy_us = 0

    async def take() -> None:
        nonlocal busy_us
        while (data := await read()) is not None:
            received_us = now_us()
            # Samples that happen to spell it only miss their round.
            if received_us - busy_us > BUSY_US and b"sos" not in data:
                await ingest.rounds.join()
            await answers.put(await ingest.submit(credential, data, received_us))
            busy_us = now_us()
        await answers.put(None)

    async def reply() -> None:
        nonlocal busy_us
        while (answer := await answers.get()) is not None:
            await write(await answer)
            busy_us = now_us()

    tasks = asyncio.create_task(take()), asyncio.create_task(reply())
    try:
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
