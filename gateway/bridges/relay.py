"""Keeps a device connected, and publishes its frames until it is told to stop."""

import asyncio
import secrets
import signal
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress
from itertools import count

from buddyline.client.publish import AsyncPublisher, open_channel
from buddyline.errors import BuddylineError
from buddyline.logs import log
from buddyline.settings import Settings
from buddyline.v1.frames_pb2 import Ack, Frame

from .framer import Framer

Frames = AsyncGenerator[Frame, None]

HELD_FRAMES = 4 * 3600
"""Kept in memory while the gateway is away."""
FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 10.0
LAST_WAIT_S = 5.0


class LinkLost(Exception):
    """The device cannot be reached now, but may be later."""


async def reconnecting(connect: Callable[[Framer], Frames], first_retry_s: float) -> Frames:
    """The frames of one connection after another. Each new cause of a loss is logged once."""
    framer = Framer()
    wait_s = first_retry_s
    last_cause = ""
    while True:
        try:
            async with aclosing(connect(framer)) as frames:
                async for frame in frames:
                    wait_s = first_retry_s
                    last_cause = ""
                    yield frame
        except LinkLost as loss:
            if str(loss) != last_cause:
                log.warning(f"{loss} Trying again until it is back.")
            last_cause = str(loss)
        for frame in framer.flush():
            yield frame
        await asyncio.sleep(wait_s)
        wait_s = min(2 * wait_s, LONGEST_RETRY_S)


async def relay(
    frames: Frames, token: str, settings: Settings, stop: asyncio.Event, *, end_watch: bool = False
) -> int:
    """Number and publish frames until `stop` is set. Returns how many the gateway stored."""
    boot_id = secrets.randbits(63)
    sequences = count()
    end_us = unanswered = 0
    last_refusal = ""

    def on_ack(ack: Ack) -> None:
        nonlocal unanswered, last_refusal
        unanswered -= 1
        if ack.error and ack.error != last_refusal:
            log.warning("The gateway refuses frames, which are lost", cause=ack.error)
        last_refusal = ack.error

    async def send(frame: Frame) -> None:
        nonlocal end_us, unanswered
        frame.boot_id = boot_id
        frame.sequence = next(sequences)
        end_us = frame.device_time_us + frame.duration_us
        unanswered = unanswered + 1
        await publisher.send(frame)

    async def send_all() -> None:
        async with aclosing(frames):
            async for frame in frames:
                await send(frame)

    async with open_channel(settings) as channel:
        publisher = AsyncPublisher(channel, token, window=HELD_FRAMES, on_ack=on_ack)
        sending = asyncio.create_task(send_all())
        stopping = asyncio.create_task(stop.wait())
        try:
            await asyncio.wait([sending, stopping], return_when=asyncio.FIRST_COMPLETED)
            sending.cancel()
            with suppress(asyncio.CancelledError):
                await sending
            async with asyncio.timeout(LAST_WAIT_S):
                if end_watch and end_us:
                    await send(Frame(device_time_us=end_us, end_of_stream=True))
                await publisher.flush()
        except TimeoutError:
            raise BuddylineError(
                f"Stopped with {unanswered:,} frames that never reached the gateway at "
                f"{settings.gateway_address}."
            ) from None
        finally:
            stopping.cancel()
            await publisher.close()
    return publisher.stored


def run(frames: Frames, token: str, settings: Settings, *, end_watch: bool = False) -> int:
    """`relay`, until Ctrl-C or SIGTERM."""

    async def until_signal() -> int:
        stop = asyncio.Event()
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):  # Windows has no `add_signal_handler`.
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
        return await relay(frames, token, settings, stop, end_watch=end_watch)

    return asyncio.run(until_signal())
