"""Runs conditioning without a safeguard: `python maimed_runner.py snapshot|delivery WEARER`.

It kills itself at the worst moment: when it has saved and committed after that wearer's first
results. With `nothing` taken out, it runs as usual.
"""

import os
import signal
import sys

from buddyline.cli import run
from buddyline.fleet.delivery import Delivery
from buddyline.fleet.runner import Runner
from buddyline.stage.driver import Driver

without, wearer_id = sys.argv[1:]
deliver = Delivery.deliver
wearers_with_results = set()


async def deliver_or_linger(self, outgoing):
    """Without delivery it is a producer that gathers messages, and whose `send` returns at once."""
    outgoing = list(outgoing)
    wearers_with_results.update(item.key for item in outgoing)
    if without != "delivery":
        await deliver(self, outgoing)


async def save_and_die(self, fetch):
    if wearer_id in wearers_with_results:
        await self._checkpoint(list(self._placed))
        os.kill(os.getpid(), signal.SIGKILL)


if without != "nothing":
    Delivery.deliver = deliver_or_linger
    Runner._checkpoint_if_due = save_and_die
if without == "snapshot":
    Driver.snapshot = lambda self: b""
run.command("conditioning")
