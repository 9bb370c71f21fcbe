"""Frames of quiet devices wait for a round together. Those of an upload do not."""

import asyncio
from types import SimpleNamespace

from buddyline.gateway.listeners import stream
from buddyline.gateway.rounds import Rounds

from buddyline.v1.frames_pb2 import Frame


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


def serve(monkeypatch, pauses_us, answer_us=0, presses=()):
    """The rounds joined and the times of receipt. With `answer_us`, each answer is awaited."""
    clock = SimpleNamespace(us=0)
    events = []
    answered = asyncio.Semaphore(1)
    monkeypatch.setattr(stream, "now_us", lambda: clock.us)

    async def read():
        if answer_us:
            await answered.acquire()
        if not pauses_us:
            return None
        clock.us += pauses_us.pop(0)
        return Frame(presses=[{"name": name} for name in presses]).SerializeToString()

    async def join():
        clock.us += 300_000
        events.append("round")

    async def submit(credential, data, received_us):
        events.append(received_us)
        return asyncio.ensure_future(asyncio.sleep(0))

    async def write(ack):
        clock.us += answer_us
        answered.release()

    ingest = SimpleNamespace(rounds=SimpleNamespace(join=join), submit=submit)
    asyncio.run(stream.answer_in_order(ingest, "", read, write))
    return events


def test_an_sos_waits_for_no_round(monkeypatch):
    assert serve(monkeypatch, [1_000_000], presses=["tag", "sos"]) == [1_000_000]


def test_only_a_frame_after_a_pause_waits_and_it_keeps_the_time_of_its_arrival(monkeypatch):
    events = serve(monkeypatch, [1_000_000, 10, 10, 1_000_000])

    assert events == ["round", 1_000_000, 1_300_010, 1_300_020, "round", 2_300_020]


def test_a_device_that_awaits_each_answer_is_not_held_to_one_frame_a_round(monkeypatch):
    events = serve(monkeypatch, [1_000_000, 10, 10], answer_us=2 * stream.BUSY_US)

    assert events.count("round") == 1
