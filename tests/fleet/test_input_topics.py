"""Which topics a stage reads next."""

from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition

from buddyline.fleet.input_topics import ALIVE_S, BACKFILL_LOOK_S, MAX_LEAD_S, InputTopics
from buddyline.kafka.fetcher import Fetch
from buddyline.stage.streams import topic
from buddyline.v1.cardiac_pb2 import Cardiac

INPUTS = ("signals", "cardiac")
SIGNALS, CARDIAC = (TopicPartition(topic(stream), 0) for stream in INPUTS)
OTHER_SIGNALS = SIGNALS._replace(partition=1)
BACKFILL = TopicPartition(topic("signals", backfill=True), 0)
FAR_S = 1000 + MAX_LEAD_S + 1


def fetch(received_s, lag=None):
    """One record from each partition in `received_s`."""
    records = {}
    for tp, at_s in received_s.items():
        value = Cardiac(header={"received_us": round(at_s * 1e6)}).SerializeToString()
        records[tp] = [SimpleNamespace(value=value, timestamp=0)]
    return Fetch(records, dict.fromkeys((SIGNALS, CARDIAC, OTHER_SIGNALS), 0) | (lag or {}))


def test_input_that_is_far_ahead_of_a_slow_service_waits_in_kafka_until_that_has_caught_up():
    inputs = InputTopics(INPUTS, judges_on_arrival=False)

    behind = inputs.review(fetch({SIGNALS: FAR_S, OTHER_SIGNALS: FAR_S, CARDIAC: 1000}), now=0)
    near = inputs.review(fetch({CARDIAC: 1002}), now=1)

    assert (behind, near) == ({SIGNALS}, set())


def test_nothing_waits_long_for_a_dead_service():
    inputs = InputTopics(INPUTS, judges_on_arrival=False)
    inputs.review(fetch({SIGNALS: FAR_S, CARDIAC: 1000}), now=0)

    assert inputs.review(fetch({}), now=ALIVE_S - 1) == {SIGNALS}
    assert inputs.review(fetch({}), now=ALIVE_S) == set()


@pytest.mark.parametrize(("lag", "skipped"), [(0, set()), (5, {SIGNALS})])
def test_hard_limits_wait_only_for_what_is_already_in_kafka(lag, skipped):
    inputs = InputTopics(INPUTS, judges_on_arrival=True)

    assert inputs.review(fetch({SIGNALS: FAR_S, CARDIAC: 1000}, {CARDIAC: lag}), now=0) == skipped


def test_a_record_that_does_not_decode_counts_by_its_time_in_kafka():
    inputs = InputTopics(INPUTS, judges_on_arrival=False)
    fetched = fetch({SIGNALS: FAR_S})
    fetched.records[CARDIAC] = [SimpleNamespace(value=b"\xff", timestamp=FAR_S * 1000)]

    assert inputs.review(fetched, now=0) == set()


def test_quiet_backfill_is_looked_at_now_and_then_and_busy_backfill_always():
    inputs = InputTopics(INPUTS, judges_on_arrival=False)
    lag = {BACKFILL: 0}
    moments = [share * BACKFILL_LOOK_S for share in (0, 0.5, 1, 1.5)]

    quiet = [BACKFILL in inputs.review(fetch({}, lag), now) for now in moments]
    inputs.review(fetch({BACKFILL: 1000}, lag), now=2)
    busy = [BACKFILL in inputs.review(fetch({}, lag), 2 + now) for now in moments]

    assert (quiet, busy) == ([False, True, False, True], [False] * 4)
