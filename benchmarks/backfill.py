"""How much an hour's backlog delays live results, for its own wearer and for the others."""

import argparse
import asyncio
import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import islice
from pathlib import Path

import numpy as np

from buddyline import Settings, load_settings
from buddyline.client.publish import AsyncPublisher, open_channel
from buddyline.client.replay import enrol_with_device
from buddyline.simulator import SimulatedWearer
from buddyline.stack.control import start_stack, stop_stack
from buddyline.store.registry import Registry
from buddyline.v1.frames_pb2 import Frame
from buddyline.wall_clock import now_us

from .fleet import LOOK_AHEAD_S, stored

BACKLOG_S = 3600
QUIET_S = 25
"""Live data alone, before the backlog comes. The first 10 s of it are not counted."""
LIMIT_S = 5.0
S = 1_000_000


async def wear(
    publisher: AsyncPublisher, frames: list[Frame], start_us: int, has_backlog: bool
) -> None:
    """Send the frames after the first hour in real time, and that hour all at once meanwhile."""
    boot_id = secrets.randbits(63)

    async def send(index: int) -> None:
        frame = Frame()
        frame.CopyFrom(frames[index])
        frame.boot_id = boot_id
        frame.device_time_us = start_us + (index - BACKLOG_S) * S
        frame.waited_us = max(0, now_us() - frame.device_time_us - S)
        frame.end_of_stream = index == len(frames) - 1
        await publisher.send(frame)

    for second in range(len(frames) - BACKLOG_S):
        await asyncio.sleep(start_us / S + second + 1 - time.time())
        await send(BACKLOG_S + second)
        for index in range(BACKLOG_S) if has_backlog and second == QUIET_S else ():
            await send(index)
    await publisher.flush()
    await publisher.close()


def measure(settings: Settings, divers: int, others: int, seconds: int) -> float:
    """Print the latencies, and return the most that the backlog added to the worst of them."""
    frames = list(islice(SimulatedWearer().frames(), BACKLOG_S + QUIET_S + seconds))
    registry = Registry(settings)
    run = secrets.token_hex(2)
    tokens = {}
    for index in range(divers + others):
        name = f"{'diver' if index < divers else 'other'}-{run}-{index}"
        tokens[name] = enrol_with_device(registry, name, name)
        registry.assign(name, name, now_us() - 2 * BACKLOG_S * S)
    start_us = now_us() + S

    async def send() -> None:
        async with open_channel(settings) as channel, asyncio.TaskGroup() as group:
            for name, token in tokens.items():
                publisher = AsyncPublisher(channel, token, window=len(frames))
                group.create_task(wear(publisher, frames, start_us, name.startswith("diver")))

    asyncio.run(send())
    latencies_s: dict[tuple[str, float], float] = {}
    for at_s, message in stored(settings, "risk"):
        header = message.header
        if header.wearer_id in tokens and header.HasField("through_s"):
            for row in message.results:
                computable_s = header.watch.start_us / S + row.time_s + LOOK_AHEAD_S
                latencies_s.setdefault((header.wearer_id, row.time_s), at_s - computable_s)

    def chosen(who: str, after_s: int, through_s: int) -> list[float]:
        names = [name for name in tokens if name.startswith(who)]
        seconds = range(after_s + 1, through_s + 1)
        return [latencies_s.get((name, second), np.inf) for name in names for second in seconds]

    print("| Last sample to live risk | Median, s | Most, s |\n|---|---|---|")
    before_s = chosen("", 10, QUIET_S - LOOK_AHEAD_S)
    during = QUIET_S - LOOK_AHEAD_S, QUIET_S + seconds - LOOK_AHEAD_S - 1
    for name, each_s in (
        ("Before the backlog", before_s),
        (f"With it, the {divers} who send it", chosen("diver", *during)),
        (f"With it, the {others} others", chosen("other", *during)),
    ):
        print(f"| {name} | {np.median(each_s):.2f} | {max(each_s):.2f} |")
    done_s, late_s = max(
        (at_s, message.header.through_s)
        for at_s, message in stored(settings, "risk", backfill=True)
        if message.header.wearer_id in tokens
    )
    print(f"\nThe backlog's risk was known to {-late_s} s before the live data", end=" ")
    print(f"after {done_s - start_us / S - QUIET_S - 1:.0f} s")
    return max(chosen("", *during)) - float(np.median(before_s))


@contextmanager
def own_stack() -> Iterator[Settings]:
    with tempfile.TemporaryDirectory() as name:
        start_stack(load_settings(Path(name)), lambda _: None, detach=False)
        try:
            yield load_settings(Path(name))
        finally:
            stop_stack(Path(name))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--divers", type=int, default=1, help="wearers who bring an hour each")
    parser.add_argument("--others", type=int, default=11)
    parser.add_argument("--seconds", type=int, default=50, help="live data after the backlog came")
    parser.add_argument("--running", action="store_true", help="use the stack in BUDDYLINE_HOME")
    options = parser.parse_args()
    with nullcontext(load_settings()) if options.running else own_stack() as settings:
        delay_s = measure(settings, options.divers, options.others, options.seconds)
    print(f"The worst live result came {delay_s:.2f} s later than the usual one without a backlog")
    if delay_s > LIMIT_S:
        raise SystemExit(f"That is over the limit of {LIMIT_S:g} s.")


if __name__ == "__main__":
    main()
