"""The runner's reader, against a Kafka of two brokers."""

import asyncio
import secrets
import signal
import subprocess
import time
from contextlib import asynccontextmanager, closing, suppress
from types import SimpleNamespace

import psutil
import pytest
from aiokafka import TopicPartition
from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import InvalidReplicationAssignmentError
from live_stack import PATIENCE_S, LiveStack, free_port, wait_for

from buddyline.fleet.fetcher import PARTITION_BYTES, Fetcher
from buddyline.fleet.places import Place

pytestmark = pytest.mark.xdist_group("two brokers")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A local stack's Kafka, and a second broker beside it."""
    home, folder = tmp_path_factory.mktemp("stack"), tmp_path_factory.mktemp("second")
    with LiveStack.started(home, services="gateway") as stack:
        listener = f"PLAINTEXT://127.0.0.1:{free_port()}"
        own = f"process.roles=broker\nnode.id=2\nlisteners={listener}\n"
        own += f"advertised.listeners={listener}\n"
        (folder / "kafka.properties").write_text((home / "kafka.properties").read_text() + own)
        (folder / "kafka").mkdir()
        identity = (home / "kafka/meta.properties").read_text().splitlines()
        cluster_id = next(line for line in identity if line.startswith("cluster.id"))
        (folder / "kafka/meta.properties").write_text(f"{cluster_id}\nnode.id=2\nversion=1\n")
        second = subprocess.Popen(psutil.Process(stack.pid("kafka")).cmdline(), cwd=folder)
        try:
            with closing(KafkaAdminClient(bootstrap_servers=stack.settings.kafka)) as admin:
                yield SimpleNamespace(settings=stack.settings, admin=admin, second=second)
        finally:
            second.kill()
            second.wait()


@pytest.fixture
def tps(cluster):
    """A new topic's two partitions: one on each broker."""
    name = f"test.{secrets.token_hex(4)}"

    def create():
        with suppress(InvalidReplicationAssignmentError):  # The second broker is still starting.
            return cluster.admin.create_topics({name: {"assignments": {0: [1], 1: [2]}}})

    wait_for(create, "a topic on both brokers")
    return TopicPartition(name, 0), TopicPartition(name, 1)


def put(cluster, tp, values):
    """As one batch, if they fit."""
    options = {"bootstrap_servers": cluster.settings.kafka, "linger_ms": 1000}
    with closing(KafkaProducer(**options)) as producer:
        sent = [producer.send(tp.topic, value, partition=tp.partition) for value in values]
        producer.flush()
        assert all(future.succeeded() for future in sent)


@asynccontextmanager
async def reading(cluster, offsets):
    fetcher = Fetcher(cluster.settings, {tp.topic for tp in offsets})
    await fetcher.start()
    fetcher.go_to({tp: at if type(at) is Place else Place(at) for tp, at in offsets.items()})
    try:
        yield fetcher
    finally:
        await fetcher.stop()


async def read_until(fetcher, is_done):
    """The values by partition, and every lag reported, until `is_done` accepts the lags."""
    values, lags, deadline = {}, [], time.monotonic() + PATIENCE_S
    while not (lags and is_done(lags[-1])):
        assert time.monotonic() < deadline, lags[-1]
        fetch = await fetcher.fetch(set(), 0.1)
        lags.append(fetch.lag)
        for tp, records in fetch.records.items():
            values.setdefault(tp, []).extend(record.value for record in records)
    return values, lags


def no_lag(lag):
    return set(lag.values()) == {0}


def read_all(cluster, offsets):
    async def read():
        async with reading(cluster, offsets) as fetcher:
            return await read_until(fetcher, no_lag)

    return asyncio.run(read())


def test_each_broker_is_read_from_its_offset_even_inside_a_batch(cluster, tps):
    for tp in tps:
        put(cluster, tp, [b"a", b"b", b"c"])

    values, _ = read_all(cluster, {tps[0]: 2, tps[1]: None})

    assert values == {tps[0]: [b"c"], tps[1]: [b"a", b"b", b"c"]}


def test_an_offset_that_kafka_does_not_have_goes_on_from_the_oldest_that_it_has(cluster, tps):
    for tp in tps:
        put(cluster, tp, [b"a", b"b", b"c"])
    cluster.admin.delete_records({tps[0]: 2})

    values, _ = read_all(cluster, {tps[0]: 1, tps[1]: 99})

    assert values == {tps[0]: [b"c"], tps[1]: [b"a", b"b", b"c"]}


def test_a_backlog_comes_whole_and_in_order_and_shows_as_lag(cluster, tps):
    sent = [bytes([index]) * (PARTITION_BYTES // 4) for index in range(12)]
    put(cluster, tps[0], sent)

    values, lags = read_all(cluster, {tps[0]: 0})

    assert values == {tps[0]: sent}
    assert any(lag[tps[0]] for lag in lags)


def test_an_answer_to_a_request_from_before_a_seek_is_not_used(cluster, tps):
    put(cluster, tps[0], [b"a", b"b"])
    put(cluster, tps[1], [b"other"])

    async def read():
        async with reading(cluster, {tps[0]: 2, tps[1]: 0}) as fetcher:
            while not (await fetcher.fetch(set(), 3.0)).records:  # The first broker's stays open.
                pass
            fetcher.go_to({tps[0]: Place(1)})
            await asyncio.to_thread(put, cluster, tps[0], [b"c"])
            return await read_until(fetcher, no_lag)

    assert asyncio.run(read())[0] == {tps[0]: [b"b", b"c"]}


def test_a_frozen_broker_holds_up_no_other_and_its_lag_is_unknown_not_zero(cluster, tps):
    async def read():
        async with reading(cluster, dict.fromkeys(tps, 0)) as fetcher:
            await read_until(fetcher, no_lag)
            options = {"bootstrap_servers": cluster.settings.kafka}
            with closing(KafkaProducer(**options, enable_idempotence=False)) as producer:
                producer.send(tps[0].topic, b"before", partition=0).get()
                cluster.second.send_signal(signal.SIGSTOP)
                producer.send(tps[0].topic, b"meanwhile", partition=0).get()
            return await read_until(fetcher, lambda lag: lag == {tps[0]: 0, tps[1]: None})

    try:
        values, _ = asyncio.run(read())
    finally:
        cluster.second.send_signal(signal.SIGCONT)

    assert values == {tps[0]: [b"before", b"meanwhile"]}
