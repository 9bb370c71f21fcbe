"""What a partition saves, in a real Redis."""

from types import SimpleNamespace

import msgspec
from redis import Redis

from buddyline import Stage
from buddyline.fleet.partition import Partition
from buddyline.stage.requests import run_together
from buddyline.stage.streams import topic
from buddyline.store.snapshots import SnapshotStore
from buddyline.v1.cardiac_pb2 import Cardiac
from buddyline.v1.risk_pb2 import Status


class Ticks(msgspec.Struct):
    count: int = 0


class SpeaksAtSecondTick(Stage):
    inputs, output, state_type = ("cardiac",), "risk", Ticks

    def start(self, header, previous):
        return previous or Ticks()

    def tick(self, state, tick):
        state.count += 1
        return [Status()] * (state.count == 2)


def test_a_wearer_is_saved_after_input_or_output_but_not_after_a_quiet_tick(redis_url):
    redis, stage = Redis.from_url(redis_url), SpeaksAtSecondTick()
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
