"""What a partition saves, in a real Redis."""

from types import SimpleNamespace
from typing import Any

import msgspec
from redis import Redis

from buddyline import Stage
from buddyline.fleet.partition import Partition
from buddyline.stage.requests import run_together
from buddyline.stage.streams import topic
from buddyline.store.snapshots import Progress, SnapshotStore
from buddyline.v1.cardiac_pb2 import Cardiac
from buddyline.v1.header_pb2 import DeadLetter
from buddyline.v1.risk_pb2 import Status


class Ticks(msgspec.Struct):
    count: int = 0


class SpeaksAtSecondTick(Stage):
    inputs = ("cardiac",)
    output = "risk"
    state_type = Ticks

    def start(self, header, previous):
        return previous or Ticks()

    def tick(self, state, tick):
        state.count += 1
        return [Status()] * (state.count == 2)


def test_a_wearer_is_saved_after_input_or_output_but_not_after_a_quiet_tick(redis_url):
    redis = Redis.from_url(redis_url)
    stage = SpeaksAtSecondTick()
    partition = Partition("ticks", 0, stage, stage.inputs, SnapshotStore(redis, "ticks", 0))
    partition.load(partition.store.take())
    message = Cardiac(header={"wearer_id": "ann", "through_s": 1})

    def saved():
        run_together(partition.tasks(), None)
        partition.take_outputs()
        assert partition.save()
        return bool(redis.hdel("buddyline:state:ticks:0", "live/ann"))

    record = SimpleNamespace(offset=0, value=message.SerializeToString())
    partition.receive(topic("cardiac"), [record])
    verdicts = [saved()]
    for second in range(1, 4):
        partition.tick(second * 1_000_000, 1.0)
        verdicts.append(saved())

    assert verdicts == [True, False, True, False]


class Hoard(msgspec.Struct):
    count: int = 0
    held: Any = None


class Hoards(Stage):
    """From her second message on, Ann's state holds something that cannot be stored."""

    inputs = ("cardiac",)
    output = "risk"
    state_type = Hoard

    def start(self, header, previous):
        return previous or Hoard()

    def receive(self, state, message):
        state.count += 1
        state.held = object() if message.header.wearer_id == "ann" and state.count > 1 else None
        return ()


def test_a_state_that_cannot_be_saved_is_never_resumed_from_beside_newer_offsets(redis_url):
    def taken():
        store = SnapshotStore(Redis.from_url(redis_url), "hoards", 0)
        partition = Partition("hoards", 0, Hoards(), Hoards.inputs, store)
        partition.load(store.take())
        return partition

    def reasons(partition):
        return [DeadLetter.FromString(item.value).reason for item in partition.take_outputs()]

    first = taken()
    for offset, wearer_id in enumerate(["ann", "bob"] * 3):
        value = Cardiac(header={"wearer_id": wearer_id}).SerializeToString()
        first.receive(topic("cardiac"), [SimpleNamespace(offset=offset, value=value)])
        run_together(first.tasks(), None)
        assert first.save()
    second = taken()

    assert {name: state.count for name, state in first.drivers.live_states().items()} == {
        "ann": 3,
        "bob": 3,
    }
    assert ["cannot be saved" in reason for reason in reasons(first)] == [True]
    assert second.progress.offsets == {topic("cardiac"): 6}
    assert second.drivers.live_states() == {"bob": Hoard(3)}
    assert reasons(second) == ["unreadable snapshot: this state could not be saved"]


def test_a_redis_that_missed_a_save_gets_everything_again(redis_url):
    redis = Redis.from_url(redis_url)
    key = "buddyline:state:missed:0"
    store = SnapshotStore(redis, "missed", 0)
    store.take()
    store.save(Progress(), {("ann", False): b"old", ("erased", False): b"old"}, {}, whole=False)
    replicated = redis.dump(key)
    store.save(Progress(), {("ann", False): b"new", ("erased", False): b""}, {}, whole=False)
    redis.restore(key, 0, replicated, replace=True)

    assert store.save(Progress(), {}, {}, whole=False) == "wiped"
    assert store.save(Progress(), {("ann", False): b"new"}, {}, whole=True) == "saved"
    assert store.save(Progress(), {}, {}, whole=False) == "saved"
    assert store.take().drivers == {("ann", False): b"new"}
