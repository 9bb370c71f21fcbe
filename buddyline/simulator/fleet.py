"""Sends simulated wearers through the gateway in real time."""

import asyncio
import secrets
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from itertools import islice
from typing import Any

import uvloop

from buddyline.client.operator import Operator
from buddyline.client.publish import AsyncPublisher, open_channel
from buddyline.client.replay import enrol_with_device
from buddyline.client.tcp import TcpChannel
from buddyline.dsp.jit import compile_imported
from buddyline.errors import BuddylineError
from buddyline.health import prepare_for_a_fleet
from buddyline.settings import Settings, load_settings
from buddyline.simulator.crew import CREW
from buddyline.simulator.scenarios import find_scenario
from buddyline.simulator.wearer import STORED_FRAMES, SimulatedWearer
from buddyline.store.registry import Registry
from buddyline.v1.frames_pb2 import Frame
from buddyline.wall_clock import now_us

STARTS_PER_S = 50
SPREAD_S = 10
"""Straps are switched on one after another, all within this time, as a crew's would be."""
MOMENTS_PER_S = 20
"""They send at only this many moments of each second, so the simulator wakes less often."""
FAREWELL_S = 3.0


def make_fleet(
    count: int, scenarios: Sequence[str] = (), *, prefix: str = "sim", seed: int = 0
) -> dict[str, SimulatedWearer]:
    """Wearers by id. The first ones live through `scenarios`, and the rest an ordinary day.

    A scenario of a pair brings its own second diver.
    """
    if len(scenarios) > count:
        raise BuddylineError(f"{len(scenarios)} scenarios need as many wearers, not {count}.")
    stories = [
        find_scenario(name) for name in (*scenarios, *["ordinary"] * (count - len(scenarios)))
    ]
    fleet = {}
    for index, story in enumerate(stories):
        wearer_id = f"{prefix}-{index + 1:03}"
        buddy_id = f"{wearer_id}-buddy" if story.buddy else ""
        fleet[wearer_id] = SimulatedWearer(seed + index, story, 25 + index * 7 % 35, buddy_id)
        if story.buddy:
            fleet[buddy_id] = SimulatedWearer(seed + count + index, story.buddy)
    return fleet


def enrol_crew() -> dict[str, SimulatedWearer]:
    """The demo's wearers by id, once the registry has their names and teams."""
    registry = Registry(load_settings())
    for wearer_id, (name, team, _) in CREW.items():
        enrol_with_device(registry, wearer_id, f"{wearer_id}-strap", {"name": name, "team": team})
    return {wearer_id: member.wearer for wearer_id, member in CREW.items()}


def simulate(
    fleet: Mapping[str, SimulatedWearer], seconds: int | None, settings: Settings | None = None
) -> int:
    """Enrol the fleet and send its frames. Returns how many were stored, once all are.

    They go by the strap's TCP protocol, or by gRPC to a gateway that the settings name.
    """
    settings = settings or load_settings()
    registry = Registry(settings)
    tokens = []
    for wearer_id, wearer in fleet.items():
        details: dict[str, str | float] = {"profile": wearer.story.profile}
        details["age_years"] = wearer.age_years
        tokens.append(enrol_with_device(registry, wearer_id, f"{wearer_id}-strap", details))
    buddies = {wearer.buddy_id for wearer in fleet.values()}  # Their watches start with the pair's.
    if planned := {
        name: _terms(w) for name, w in fleet.items() if _terms(w) and name not in buddies
    }:
        with Operator("simulator", settings) as operator:
            for wearer_id, terms in planned.items():
                operator.start_watch(wearer_id, **terms)

    async def send() -> int:
        link = open_channel(settings) if settings.gateway else nullcontext(TcpChannel(settings))
        async with link as channel:
            publishers = [AsyncPublisher(channel, token, window=STORED_FRAMES) for token in tokens]
            straps = enumerate(zip(fleet.values(), publishers, strict=True))
            began = time.monotonic(), now_us()
            await asyncio.gather(
                *(_wear(*strap, seconds, began, _phase_s(index)) for index, strap in straps)
            )
            return sum(publisher.stored for publisher in publishers)

    compile_imported()
    prepare_for_a_fleet()
    return uvloop.run(send())


def _terms(wearer: SimulatedWearer) -> dict[str, Any]:
    """What a supervisor would say in starting this wearer's watch, if anything."""
    story = wearer.story
    terms = {"due_in_s": story.due_s, "place": story.place, "buddy_id": wearer.buddy_id}
    return {name: value for name, value in {**terms, **story.limits}.items() if value}


def _phase_s(index: int) -> float:
    return index * MOMENTS_PER_S // STARTS_PER_S / MOMENTS_PER_S % SPREAD_S


async def _wear(
    wearer: SimulatedWearer,
    publisher: AsyncPublisher,
    seconds: int | None,
    began: tuple[float, int],
    phase_s: float,
) -> None:
    began_at = began[0] + phase_s
    start_us = began[1] + round(phase_s * 1e6)
    last = Frame(boot_id=secrets.randbits(63), device_time_us=start_us, end_of_stream=True)
    transmissions = islice(wearer.transmissions(start_us, last.boot_id), seconds)
    try:
        for second, frames in enumerate(transmissions, 1):
            await asyncio.sleep(began_at + second - time.monotonic())
            for frame in frames:
                frame.waited_us += max(0, round((time.monotonic() - began_at - second) * 1e6))
                last.sequence = max(last.sequence, frame.sequence + 1)
                last.device_time_us = start_us + second * 1_000_000
                await publisher.send(frame)
        await publisher.send(last)
        await publisher.flush()
    except asyncio.CancelledError:  # End the watch, or the wearer would be reported as silent.
        with suppress(TimeoutError, BuddylineError):
            await asyncio.wait_for(publisher.send(last), FAREWELL_S)
            await asyncio.wait_for(publisher.flush(), FAREWELL_S)
        raise
    finally:
        await publisher.close()
