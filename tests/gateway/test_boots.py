from collections import defaultdict

import pytest
from buddyline.gateway.boots import Boots

from buddyline.v1.frames_pb2 import KIND_HEART_RATE, Frame

S = 1_000_000
NOW_US = 1_900_000_000 * S


@pytest.fixture
def sync():
    stored = defaultdict(dict)

    def exchange(name, proposed, dropped=()):
        stored[name] = {n: v for n, v in (proposed | stored[name]).items() if n not in dropped}
        return dict(stored[name])

    return exchange


def frames(began_s, clock, pulse_bpm, sequences=range(30)):
    """One start's frames of 1 s, each with the time at which it ends."""
    for n in sequences:
        time_us = n * S + (NOW_US + began_s * S if clock == "utc" else 0)
        pulse = {"kind": KIND_HEART_RATE, "rate_hz": 1, "samples": [pulse_bpm]}
        frame = Frame(boot_id=1, sequence=n, device_time_us=time_us, channels=[pulse])
        yield frame, NOW_US + (began_s + n + 1) * S


def place(boots, sent):
    """The id and the second of each."""
    placed = (boots.place(frame, S, finished_us) for frame, finished_us in sent)
    return [(boot_id, (start_us - NOW_US) // S) for boot_id, start_us, _ in placed]


@pytest.mark.parametrize("clock", ["utc", "count"])
@pytest.mark.parametrize("first", [0, 3])
def test_a_restart_under_the_same_boot_id_gets_its_own_id_and_time(sync, clock, first):
    boots = Boots(1, sync)
    before = place(boots, frames(0, clock, 70))

    after = place(boots, frames(40, clock, 80, range(first, 30)))

    assert before == [(1, second) for second in range(30)]
    assert after == [(after[0][0], second) for second in range(40 + first, 70)]
    assert after[0][0] != 1


@pytest.mark.parametrize("clock", ["utc", "count"])
def test_a_gateway_that_has_also_restarted_agrees(sync, clock):
    place(Boots(1, sync), frames(0, clock, 70))

    after = place(Boots(1, sync), frames(40, clock, 80))

    assert after[0][0] != 1
    assert place(Boots(1, sync), frames(40, clock, 80, range(20, 30))) == after[20:]


def test_a_restart_with_the_very_same_frames_is_known_by_its_pace(sync):
    boots = Boots(1, sync)
    place(boots, frames(0, "count", 70))

    after = place(boots, frames(40, "count", 70))

    assert after[7:] == [(after[7][0], second) for second in range(47, 70)]
    assert after[7][0] != 1


@pytest.mark.parametrize("clock", ["utc", "count"])
def test_resent_frames_are_no_restart(sync, clock):
    boots = Boots(1, sync)
    once = place(boots, frames(0, clock, 70))

    again = place(boots, ((frame, NOW_US + 90 * S) for frame, _ in frames(0, clock, 70)))

    assert again == once


def test_stored_frames_of_the_start_before_keep_their_id_and_time(sync):
    boots = Boots(1, sync)
    place(boots, frames(0, "utc", 70, range(10)))
    place(boots, frames(40, "utc", 80, range(5)))

    late = place(boots, ((f, NOW_US + 46 * S) for f, _ in frames(0, "utc", 70, range(10, 30))))

    assert late == [(1, second) for second in range(10, 30)]


def test_a_device_that_numbers_no_frame_loses_none_and_fills_no_store(sync):
    boots = Boots(1, sync)

    placed = [place(boots, frames(n, "utc", 70, [0]))[0] for n in range(50)]

    assert len(dict(placed)) == 50
    assert len(sync("1:starts", {})) <= 10


def test_a_start_that_is_only_heard_of_afterwards_lends_the_next_one_no_clock(sync):
    boots = Boots(1, sync)
    ((stored, _),) = frames(0, "count", 70, [0])
    stored.from_earlier_boot = True
    place(boots, [(stored, NOW_US + 20 * S)])

    after = place(boots, frames(40, "count", 80))

    assert [second for _, second in after] == list(range(40, 70))
