from types import SimpleNamespace

import pytest
from buddyline.gateway.watches import Watches

from buddyline.store.records import WatchRecord, WearerRecord
from buddyline.v1.frames_pb2 import Frame
from buddyline.wall_clock import now_us

S = 1_000_000


@pytest.mark.parametrize(
    ("sequence", "after_s", "off_watch"), [(9000, 2, True), (0, 2, False), (9000, 600, False)]
)
def test_a_restarted_gateway_reopens_no_watch_for_a_device_that_never_rested(
    sequence, after_s, off_watch
):
    ended = WatchRecord("shift", now_us() - 9000 * S, ended_us=now_us() - 3600 * S)
    wearer = WearerRecord("ann", watches=[ended])
    directory = SimpleNamespace(wearers={"ann": wearer}, update_wearer=lambda _, do: do(wearer))
    start_us = now_us() + after_s * S

    found = Watches(directory).of_device(
        wearer, "d", Frame(sequence=sequence), start_us, start_us + S
    )

    assert (found[0] is ended, found[1]) == (off_watch, off_watch)


@pytest.mark.parametrize(("sequence", "off_watch"), [(0, False), (5, False), (15, True)])
def test_a_new_device_starts_a_watch_if_it_booted_after_an_operator_ended_the_last(
    sequence, off_watch
):
    ended = WatchRecord("shift", now_us() - 9000 * S, ended_us=now_us() + 100 * S)
    wearer = WearerRecord("ann", watches=[ended])
    directory = SimpleNamespace(wearers={"ann": wearer}, update_wearer=lambda _, do: do(wearer))
    start_us = ended.ended_us + 10 * S

    found = Watches(directory).of_device(
        wearer, "d", Frame(sequence=sequence), start_us, start_us + S
    )

    assert (found[0] is ended, found[1]) == (off_watch, off_watch)
