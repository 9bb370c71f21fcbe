"""What `buddyline.kafka.internals` relies on. If one fails after an upgrade, mend that package."""

import asyncio
import inspect
import re
from pathlib import Path
from pkgutil import resolve_name
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import CorruptRecordException

from buddyline.kafka.options import SESSION_TIMEOUT_MS
from buddyline.settings import Settings

ROOT = Path(__file__).parents[2]
DRIVER = "faust.transport.drivers.aiokafka"
SIGNATURES = {
    "aiokafka:AIOKafkaClient.bootstrap": "self",
    "aiokafka:AIOKafkaClient.close": "self",
    "aiokafka:AIOKafkaClient.force_metadata_update": "self",
    "aiokafka:AIOKafkaClient.send": "self node_id request group",
    "aiokafka:AIOKafkaClient.set_topics": "self topics",
    "aiokafka.cluster:ClusterMetadata.leader_for_partition": "self partition",
    "aiokafka.consumer.group_coordinator:GroupCoordinator.fetch_committed_offsets": (
        "self partitions"
    ),
    "aiokafka.protocol.fetch:FetchRequest": (
        "max_wait_time min_bytes max_bytes isolation_level topics rack_id"
    ),
    "aiokafka.protocol.offset:OffsetRequest": "replica_id isolation_level topics",
    f"{DRIVER}:AIOKafkaConsumerThread._create_worker_consumer": "self transport",
    f"{DRIVER}:AIOKafkaConsumerThread.on_partitions_assigned": "self assigned generation_id",
    f"{DRIVER}:Consumer._new_consumer_thread": "self",
    f"{DRIVER}:Consumer.verify_event_path": "self now tp",
    "faust:App.BootStrategy.server": "self",
    "faust:App.on_first_start": "self",
    "faust:App.on_started": "self",
    "faust:App.on_stop": "self",
}
PRIVATE = re.compile(
    r"\b(from|import) (faust|aiokafka\.(client|cluster|conn|consumer|producer|protocol|record))\b"
    r"|AIOKafkaClient|(consumer|producer)\._[a-z]"
)
SETTINGS = Settings(kafka="127.0.0.1:1")
"""Nothing here connects."""


@pytest.mark.parametrize("name", SIGNATURES)
def test_what_is_called_or_overridden_still_takes_the_same_arguments(name):
    assert " ".join(inspect.signature(resolve_name(name)).parameters) == SIGNATURES[name]


@pytest.mark.parametrize(
    ("request_name", "start", "end"),
    [
        ("fetch:FetchRequest", ("partition", "error_code", "highwater_offset"), ("message_set",)),
        ("offset:OffsetRequest", ("partition", "error_code", "timestamp", "offset"), ()),
    ],
)
def test_a_partitions_fields_in_an_answer_are_still_in_their_order(request_name, start, end):
    versions = resolve_name(f"aiokafka.protocol.{request_name}")._CLASSES
    answer = max(versions, key=lambda version: version.API_VERSION).RESPONSE_TYPE.SCHEMA

    for name in ("topics", "partitions"):
        answer = answer.fields[answer.names.index(name)].array_of

    assert answer.names[: len(start)] == start
    assert answer.names[len(answer.names) - len(end) :] == end


def test_a_batch_is_still_read_from_an_offset_and_checked():
    from aiokafka.record.default_records import DefaultRecordBatchBuilder

    from buddyline.kafka.internals.aiokafka_client import records_from

    batch = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1000)
    for offset in range(3):
        batch.append(offset, 70 + offset, b"ann", b"value", [])
    data = bytes(batch.build())

    records, next_offset = records_from(2, data)

    assert [(r.offset, r.timestamp, r.key, r.value) for r in records] == [(2, 72, b"ann", b"value")]
    assert next_offset == 3
    with pytest.raises(CorruptRecordException):
        records_from(0, data.replace(b"ann", b"bob"))


def test_faust_still_builds_our_consumer_and_hands_it_over_on_its_thread():
    from buddyline.kafka.internals.faust_group import Group, bare_app

    partition = TopicPartition("buddyline.signals", 0)

    async def offsets(partitions):
        return dict.fromkeys(partitions, (7, "123"))

    async def ask():
        app = bare_app("buddyline.test", SETTINGS, lambda: group)
        group = Group(app, SETTINGS, None, None)
        assert app.boot_strategy.server() == [group.consumer]
        thread = group.consumer._thread
        assert thread._consumer is None
        consumer = thread._consumer = thread._create_consumer(loop=thread.thread_loop)
        assert consumer._group_id == "buddyline.test"
        assert consumer._session_timeout_ms == SESSION_TIMEOUT_MS, "Faust made its own consumer"
        assert consumer._coordinator is None
        consumer._coordinator = SimpleNamespace(fetch_committed_offsets=offsets)
        thread.thread_loop.close()
        thread.thread_loop = asyncio.get_running_loop()
        try:
            return await group.committed([partition])
        finally:
            consumer._coordinator = None
            await consumer.stop()

    assert asyncio.run(ask()) == {partition: (7, 123)}


def test_nothing_else_reaches_into_aiokafka_or_faust():
    users = {
        path.relative_to(ROOT).parent.as_posix()
        for package in ("buddyline", "gateway", "services")
        for path in (ROOT / package).rglob("*.py")
        if PRIVATE.search(path.read_text())
    }

    assert users == {"buddyline/kafka/internals"}


def test_closing_does_not_wait_for_a_broker_that_never_says_goodbye(monkeypatch):
    from buddyline.kafka.internals import aiokafka_client

    monkeypatch.setattr(aiokafka_client, "CLOSE_S", 0.01)

    async def close():
        brokers = aiokafka_client.Brokers(Settings(kafka="127.0.0.1:1"))
        goodbye = asyncio.get_running_loop().create_future()
        brokers._client._conns[1] = SimpleNamespace(close=lambda reason: goodbye)
        asyncio.current_task().cancel()  # As when its process stops.
        try:
            await asyncio.sleep(0)
        except asyncio.CancelledError:
            await brokers.close()
        return goodbye

    assert asyncio.run(asyncio.wait_for(close(), 60)).cancelled()
