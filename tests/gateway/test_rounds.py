"""Frames of quiet devices wait for a round together. Those of an upload do not."""

import asyncio
from types import SimpleNamespace

from buddyline.gateway.listeners import stream
from buddyline.gateway.rounds import Rounds


def test_a_device_that_leaves_during_a_round_takes_no_other_with_it():
    async def wait():
        rounds = Rounds(0.05)
        leaving, staying = (asyncio.create_task(rounds.join()) for _ in range(2))
        await asyncio.sleep(0)
        leaving.cancel()
        await staying
        await rounds.join()
        return leaving.cancelled()

    assert asyncio.run(wait())


def test_only_a_frame_after_a_pause_waits_and_it_keeps_the_time_of_its_arrival(monkeypatch):
    clock, events = SimpleNamespace(us=0), []
    pauses_us = [1_000_000, 10, 10, 1_000_000]
    monkeypatch.setattr(stream, "now_us", lambda: clock.us)

    async def read():
        if not pauses_us:
            return None
        clock.us += pauses_us.pop(0)
        return b"frame"

    async def join():
        clock.us += 300_000
        events.append("round")

    async def submit(credential, data, received_us):
        events.append(received_us)
        return asyncio.ensure_future(asyncio.sleep(0))

    ingest = SimpleNamespace(rounds=SimpleNamespace(join=join), submit=submit)
    asyncio.run(stream.answer_in_order(ingest, "", read, lambda _: asyncio.sleep(0)))

    assert events == ["round", 1_000_000, 1_300_010, 1_300_020, "round", 2_300_020]
