"""Runs conditioning with one safeguard taken out: `python maimed_runner.py snapshot|delivery`."""

import asyncio
import sys

from buddyline.cli import run
from buddyline.fleet.delivery import Delivery
from buddyline.stage.driver import Driver

LINGER_S = 2.0
deliver, sending = Delivery.deliver, []


async def deliver_without_waiting(self, outgoing):
    """As a producer that gathers its messages for a while, and whose `send` returns at once."""

    async def later(items):
        await asyncio.sleep(LINGER_S)
        await deliver(self, items)

    sending.append(asyncio.create_task(later(list(outgoing))))


if sys.argv[1] == "snapshot":
    Driver.snapshot = lambda self: b""
elif sys.argv[1] == "delivery":
    Delivery.deliver = deliver_without_waiting
run.command("conditioning")
