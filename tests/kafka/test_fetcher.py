"""Reading and writing, against a Kafka of two brokers."""

import asyncio
import re
import secrets
import signal
import socket
import subprocess
import time
from contextlib import aclosing, asynccontextmanager, closing, suppress
from itertools import islice
from types import SimpleNamespace

import kafka
import psutil
import pytest
from aiokafka import TopicPartition
from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import InvalidReplicationAssignmentError
from rigs.live_stack import PATIENCE_S, LiveStack, wait_for
from rigs.ports import free_port
from typer.testing import CliRunner

from buddyline.cli import alerts
from buddyline.client.subscribe import latest_values, open_consumer
from buddyline.errors import BuddylineError
from buddyline.fleet.delivery import Delivery
from buddyline.fleet.partition import Outgoing
from buddyline.kafka import topics
from buddyline.kafka.admin import publish
from buddyline.kafka.fetcher import PARTITION_BYTES, Fetcher
from buddyline.kafka.following import LastStatuses, follow
from buddyline.kafka.options import kafka_options
from buddyline.kafka.places import Place
from buddyline.kafka.topics import partition_of
from buddyline.stage.streams import topic
from buddyline.upkeep.dead_letters import read_letters
from buddyline.v1.header_pb2 import DeadLetter
from buddyline.v1.risk_pb2 import Status

pytestmark = pytest.mark.xdist_group("two brokers")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A local stack's Kafka, and a second broker beside it."""
    home = tmp_path_factory.mktemp("stack")
    folder = tmp_path_factory.mktemp("second")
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
    values = {}
    lags = []
    deadline = time.monotonic() + PATIENCE_S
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


def read_with_places(cluster, places):
    """The values of one partition, and the place after them."""

    async def read():
        values = []
        place = None
        async with reading(cluster, places) as fetcher:
            while not no_lag((fetch := await fetcher.fetch(set(), 0.1)).lag) or fetch.records:
                for tp, records in fetch.records.items():
                    values += [record.value for record in records]
                    place = fetch.places[tp]
        return values, place

    return asyncio.run(read())


@pytest.mark.parametrize("lost", [0, 1, 3, 50], ids="{} lost".format)
def test_after_a_cut_just_the_new_records_are_read_however_far_the_log_has_regrown(
    cluster, tps, lost
):
    put(cluster, tps[0], [b"old", b"older"])
    _, (offset, stamp_ms) = read_with_places(cluster, {tps[0]: None})
    put(cluster, tps[0], [b"sos", b"b", b"c"])

    values, place = read_with_places(cluster, {tps[0]: Place(offset + lost, stamp_ms)})

    assert (values, place.offset) == ([b"sos", b"b", b"c"], 5)


def test_if_the_clock_went_back_in_the_cut_nothing_new_is_skipped(cluster, tps):
    put(cluster, tps[0], [b"sos", b"b", b"c"])
    an_hour_on_ms = round((time.time() + 3600) * 1000)

    values, _ = read_with_places(cluster, {tps[0]: Place(2, an_hour_on_ms)})

    assert values == [b"sos", b"b", b"c"]


def test_a_place_that_retention_has_passed_goes_on_from_the_oldest(cluster, tps):
    put(cluster, tps[0], [b"a"])
    _, place = read_with_places(cluster, {tps[0]: None})
    put(cluster, tps[0], [b"b"])
    put(cluster, tps[0], [b"c"])
    cluster.admin.delete_records({tps[0]: 2})

    assert read_with_places(cluster, {tps[0]: place})[0] == [b"c"]


def new_topic(cluster, configs):
    name = f"test.{secrets.token_hex(4)}"
    options = {"assignments": {n: [1] for n in range(cluster.settings.partitions)}}
    cluster.admin.create_topics({name: options | {"configs": configs}}, wait_for_metadata=True)
    return name


@pytest.mark.parametrize("codec", ["gzip", "lz4", "snappy", "zstd"])
def test_both_clients_read_a_topic_that_the_broker_compresses(cluster, codec):
    tp = TopicPartition(new_topic(cluster, {"compression.type": codec}), 0)
    sent = [bytes([index]) * 200_000 for index in range(4)]
    put(cluster, tp, sent)

    with closing(open_consumer(cluster.settings, consumer_timeout_ms=PATIENCE_S * 1000)) as plain:
        plain.assign([kafka.TopicPartition(*tp)])
        assert [record.value for record in islice(plain, 4)] == sent
    assert read_all(cluster, {tp: None})[0] == {tp: sent}
    stored = cluster.settings.home / "kafka" / f"{tp.topic}-0"
    assert sum(log.stat().st_size for log in stored.glob("*.log")) < 100_000


def test_an_output_that_is_too_large_leaves_a_dead_letter_and_holds_up_no_other(cluster):
    name = new_topic(cluster, {"max.message.bytes": "10000"})
    settings = cluster.settings
    fitting = [bytes([index]) * 4000 for index in range(4)]
    values = [*fitting[:3], bytes(20_000), bytes(2_000_000), fitting[3]]
    big = DeadLetter(header={"wearer_id": "ann"}, reason="bad input", payload=bytes(1_000_000))

    async def deliver():
        delivery = Delivery(settings, settings.partitions, "cardiac")
        async with delivery.producer:
            await delivery.deliver(Outgoing(name, "ann", value) for value in values)
            await delivery.deliver(
                [Outgoing(topic("dead-letters"), "ann", big.SerializeToString())]
            )

    asyncio.run(deliver())

    tp = TopicPartition(name, partition_of("ann", settings.partitions))
    assert read_all(cluster, {tp: None})[0] == {tp: fitting}
    assert sorted(letter.message.reason for letter in read_letters(settings, wearer_id="ann")) == [
        f"an output's 20000 bytes are too large for {name}",
        f"an output's 2000000 bytes are too large for {name}",
        f"bad input; its {big.ByteSize()} bytes are too large for buddyline.dead-letters",
    ]


def test_a_broker_that_refuses_a_topic_is_quoted(cluster, monkeypatch):
    monkeypatch.setattr(topics, "all_topics", lambda: ["test.refused"])
    monkeypatch.setattr(topics, "REFUSED_FOR_S", 0)

    with pytest.raises(BuddylineError, match=r"replication factor of 3 .* BUDDYLINE_REPLICATION"):
        topics.wait_for_topics(cluster.settings.model_copy(update={"replication": 3}))


@pytest.mark.parametrize("bad", [b"\xff rubbish", b"", b"\xf8\x7f\x01"])
def test_a_bad_last_status_hides_no_alert_from_any_reader(cluster, bad):
    settings = cluster.settings
    (ann, bob, cat) = map(LiveStack.new_id, ("ann", "bob", "cat"))
    alert = {"alert_id": "a", "condition": "asystole", "priority": "high", "sounding": True}
    good = {w: Status(header={"wearer_id": w}, open_alerts={"a": alert}) for w in (ann, cat)}
    records = [(w, status.SerializeToString()) for w, status in good.items()]
    records += [(ann, bad), (bob, b"\xff"), (cat, None)]
    publish(settings, [(topic("status"), *record) for record in records])

    async def as_console_and_notifier():
        last = LastStatuses()
        heard = {}
        async with aclosing(follow(settings, settings.partitions, {"status": None}, 0)) as fetches:
            while not last.is_current:
                heard |= {s.wearer_id: s.data for s in last.take(await anext(fetches))}
        return heard

    heard = asyncio.run(as_console_and_notifier())
    listed = CliRunner().invoke(alerts.app, env={"BUDDYLINE_HOME": str(settings.home)})

    assert (heard[ann], bob in heard, heard[cat]) == (records[0][1], False, None)
    assert latest_values(settings, "status")[ann] == records[0][1], "as risk recovers it"
    assert re.search(f"{ann} +asystole +high +SOUNDING", listed.stdout)
    assert f"The status of {bob} cannot be read" in listed.stderr
    assert cat not in listed.output


def test_an_alert_does_not_wait_while_statuses_gather(cluster):
    settings = cluster.settings
    ann = LiveStack.new_id("ann")
    streams = {"alerts": 1, "status": 1}

    async def follow_for_a_minute():
        fetches = follow(settings, settings.partitions, streams, 600, "alerts")
        async with aclosing(fetches), asyncio.timeout(60):
            for stream in ("status", "alerts"):
                publish(settings, [(topic(stream), ann, stream.encode())])
                async for fetch in fetches:
                    if any(new[-1].value == stream.encode() for new in fetch.records.values()):
                        break
        return [tp.topic for tp in fetch.records]

    assert topic("alerts") in asyncio.run(follow_for_a_minute())


def test_a_silent_bootstrap_server_holds_up_no_client(cluster):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        servers = f"127.0.0.1:{silent.getsockname()[1]},{cluster.settings.kafka}"
        settings = cluster.settings.model_copy(update={"kafka": servers})

        assert kafka_options(settings)["bootstrap_servers"] == [cluster.settings.kafka]
        assert topics.ensure_topics(settings).partitions == settings.partitions
