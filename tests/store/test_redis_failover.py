"""Every client gets its connections from `connect_redis`. These are the ways they write."""

import time

import pytest
from rigs.failover import replicated_redis

from buddyline.settings import Settings
from buddyline.store.anchors import AnchorStore
from buddyline.store.connections import SEEK_PRIMARY_EVERY_S
from buddyline.store.records import WearerRecord
from buddyline.store.registry import Registry, RegistryUnavailable
from buddyline.store.snapshots import Progress, SnapshotStore


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    with replicated_redis(tmp_path_factory.mktemp("pair")) as pair:
        yield pair


@pytest.fixture
def registry(pair, tmp_path):
    registry = Registry(Settings(home=tmp_path, redis_url=pair.url))
    registry.redis.flushdb()
    return registry


WRITES = {
    "a command": lambda registry: registry.redis.set("buddyline:key", 1),
    "a watched transaction": lambda registry: registry.add_wearer(WearerRecord("ann")),
    "a pipeline": lambda registry: AnchorStore(registry.redis).sync("strap", 1, {0: 5}),
    "a script": lambda registry: SnapshotStore(registry.redis, "risk", 0).save(
        Progress(), {}, {}, whole=True
    ),
}


@pytest.mark.parametrize("write", WRITES.values(), ids=WRITES)
def test_the_first_write_after_a_failover_reaches_the_new_primary(pair, registry, write):
    pair.fail_over()

    write(registry)

    assert pair.servers[pair.primary].keys("buddyline:*")


def test_while_the_address_leads_to_a_replica_writes_fail_and_reads_go_on(pair, registry):
    registry.add_wearer(WearerRecord("ann"))
    pair.fail_over(move_address=False)

    with pytest.raises(RegistryUnavailable, match="read only replica"):
        registry.add_wearer(WearerRecord("bob"))
    assert [wearer.id for wearer in registry.wearers()] == ["ann"]

    pair.addressed = pair.primary
    time.sleep(SEEK_PRIMARY_EVERY_S)
    assert registry.add_wearer(WearerRecord("bob"))
