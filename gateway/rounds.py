"""Gathers the frames of many devices into rounds.

Work that is done for many frames in a row costs far less for each, here and in every service. A
round travels down the services as one batch, which each can take the moment that it arrives.
"""

import asyncio
import time


class Rounds:
    """They follow the wall clock, so that those of several gateways coincide."""

    def __init__(self, every_s: float) -> None:
        self._every_s = every_s
        self._next: asyncio.Event | None = None

    async def join(self) -> None:
        """Wait for the next round."""
        if self._next is None:
            self._next = asyncio.Event()
            wait_s = -time.time() % self._every_s
            asyncio.get_running_loop().call_later(wait_s, self._begin, self._next)
        await self._next.wait()

    def _begin(self, due: asyncio.Event) -> None:
        self._next = None
        due.set()
